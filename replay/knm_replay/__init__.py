"""Sources of rows: file readers, simulators and the producer."""
