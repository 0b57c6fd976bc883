"""Reproduces the study of Jorry, Duma, Reinikainen, Haario and Roininen (2026)."""
