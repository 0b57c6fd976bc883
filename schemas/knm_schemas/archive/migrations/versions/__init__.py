"""One module for each version of the tables. None imports `tables.py`, which moves on."""
