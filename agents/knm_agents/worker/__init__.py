"""The Faust agents that monitor the samples topic. `docs/operations.md` gives their guarantees."""
