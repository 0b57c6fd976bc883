"""Settings, presets and the stated limits on input."""
