"""The services: the Faust worker, the notifier and the console."""
