"""From blocks to rows in time order."""
