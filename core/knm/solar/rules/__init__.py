"""The rules that an inverter is monitored by."""
