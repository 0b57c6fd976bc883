"""The SQL archive of days, alarms and operators' actions. No worker imports it."""
