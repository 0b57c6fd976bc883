"""From rows to frames of features, and the baseline that they make."""
