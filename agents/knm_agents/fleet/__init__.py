"""Work on a fleet from outside its workers: backup, restore, a dry run and a check."""
