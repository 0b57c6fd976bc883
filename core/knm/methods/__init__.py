"""The methods that learn from healthy frames and score the rest."""
