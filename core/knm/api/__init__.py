"""The library: what `import knm` offers, and what a back-test runs."""
