"""Judges inverters against their plant's weather and against each other."""
