"""Kernel norm monitoring."""
