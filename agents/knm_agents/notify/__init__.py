"""Delivers alarms to incident systems. `docs/notify.md` gives the guarantees.

Events become cases (`cases`), cases become incidents (`incidents`), and each step of an incident
is a notice that waits in the `outbox` for its destination's `courier`. All of it, with the
topics' offsets, is in one file (`store`).
"""
