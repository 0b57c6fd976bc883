"""Stored state: snapshots, saved baselines, and their migrations."""
