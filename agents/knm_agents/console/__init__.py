"""The operator's console: pages and a JSON API over the event topics."""
