"""The `knm` command."""
