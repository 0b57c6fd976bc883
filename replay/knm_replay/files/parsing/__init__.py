"""Understands cells: numbers, dates, times and the names of columns."""
