"""From messages to events: a plant, and one pipeline for each kind of stream."""
