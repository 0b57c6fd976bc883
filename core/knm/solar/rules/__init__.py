"""The rules that turn an inverter's observations into alarms."""
