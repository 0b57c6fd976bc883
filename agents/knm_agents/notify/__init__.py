"""Delivers alarms to incident systems. `docs/notify.md` gives the guarantees.

Events update `alarm_records`, which are grouped into `incidents`. Each step of an incident is a
`notice`, which waits in the `outbox` until its destination's `dispatcher` sends it through one of
the `channels`. All of that, with the topics' offsets, is in one SQLite file (`store`).
"""
