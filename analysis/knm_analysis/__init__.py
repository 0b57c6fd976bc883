"""Back-tests: metrics, rival detectors, plots and reports."""
