"""Saves partitions to the state topic and restores them. `records` describes the layout."""
