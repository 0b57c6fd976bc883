"""Scores the solar preset on a plant's history, as the people on call would."""
