"""Turns a table of cells into streams of timed rows, which wait in a temporary file."""
