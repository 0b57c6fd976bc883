"""Checks of the data itself, so that a bad sensor is not taken for a fault."""
