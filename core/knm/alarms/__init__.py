"""What rules and methods decide, and the alarms that follow."""
