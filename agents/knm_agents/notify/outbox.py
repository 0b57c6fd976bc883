"""The notices that have not reached their destination.

A row is `waiting`, `failed` for good, or `sent` but kept: a notice that overtook a failed one of
its incident must follow it again, or a resent opening would leave a resolved incident open.
"""

import math
from dataclasses import dataclass

from knm_agents.notify.notice import IncidentNotice
from knm_agents.notify.store import Store

_EARLIER = (
    "SELECT 1 FROM outbox AS earlier INDEXED BY outbox_incident"
    " WHERE earlier.destination = outbox.destination"
    " AND earlier.incident = outbox.incident AND earlier.number < outbox.number"
)
_EARLIER_WAITING = f"{_EARLIER} AND earlier.state = 'waiting'"


@dataclass(frozen=True, slots=True)
class OutboxEntry:
    number: int
    destination: str
    notice: IncidentNotice
    reason: str  # why the last try failed


class Outbox:
    """Change it only inside a transaction."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._execute = store.execute

    def add(self, destination: str, notice: IncidentNotice) -> None:
        self._execute(  # superseded, so a long outage queues at most two notices an incident
            "DELETE FROM outbox INDEXED BY outbox_incident WHERE destination = ? AND incident = ?"
            " AND step IN ('updated', 'acknowledged')",
            (destination, notice.incident),
        )
        self._execute(  # an opening must go before the escalation that follows it
            "UPDATE outbox INDEXED BY outbox_incident SET rank = min(rank, ?)"
            " WHERE destination = ? AND incident = ?",
            (notice.rank, destination, notice.incident),
        )
        self._execute(
            "INSERT INTO outbox (destination, incident, step, at, body, rank)"
            " VALUES (?, ?, ?, ?, ?, ?)",
            (destination, notice.incident, notice.step, notice.at, notice.to_json(), notice.rank),
        )

    def next(
        self, destination: str, most: int, now: float = math.inf, *, after_failure: bool = False
    ) -> list[OutboxEntry]:
        """Each incident's oldest notice, the gravest first.

        After a failure the least tried comes first, so that one that keeps failing blocks none.
        """
        order = "tries, number" if after_failure else "rank, tries, number"
        return self._entries(
            "destination = ? AND state = 'waiting' AND not_before <= ?"
            f" AND NOT EXISTS ({_EARLIER_WAITING}) ORDER BY {order} LIMIT ?",
            destination,
            now,
            most,
        )

    def hold_resolution(self, entry: OutboxEntry, until: float) -> None:
        """Delays the resolution of this entry's incident, if that is queued already."""
        self._execute(
            "UPDATE outbox INDEXED BY outbox_incident SET not_before = ?"
            " WHERE destination = ? AND incident = ? AND step = 'resolved'",
            (until, entry.destination, entry.notice.incident),
        )

    def delivered(self, entry: OutboxEntry) -> None:
        self._execute(
            f"DELETE FROM outbox WHERE number = ? AND NOT EXISTS ({_EARLIER})", (entry.number,)
        )
        self._execute(  # if the earlier one was resent meanwhile, this one stays waiting
            "UPDATE outbox SET state = 'sent', reason = '' WHERE number = ?"
            f" AND NOT EXISTS ({_EARLIER_WAITING})",
            (entry.number,),
        )

    def not_delivered(self, entry: OutboxEntry, reason: str, *, final: bool) -> None:
        self._execute(
            "UPDATE outbox SET state = ?, tries = tries + 1, reason = ? WHERE number = ?",
            ("failed" if final else "waiting", reason, entry.number),
        )

    def is_disabled(self, destination: str) -> bool:
        return bool(self._store.fact(f"disabled {destination}"))

    def set_disabled(self, destination: str, disabled: bool) -> None:
        self._store.set_fact(f"disabled {destination}", disabled)

    def resend(self, destination: str) -> int:
        """Queues the failed notices again, and returns how many there were."""
        self.set_disabled(destination, False)
        again = "UPDATE outbox SET state = 'waiting', tries = 0 WHERE destination = ? AND state = ?"
        self._execute(again, (destination, "sent"))
        return self._execute(again, (destination, "failed")).rowcount

    def discard(self, destination: str, *, waiting_too: bool) -> int:
        """Drops the failed notices, and returns how many were dropped."""
        self.set_disabled(destination, False)
        drop = "DELETE FROM outbox WHERE destination = ? AND state = ?"
        self._execute(drop, (destination, "sent"))
        states = ("failed", "waiting") if waiting_too else ("failed",)
        return sum(self._execute(drop, (destination, state)).rowcount for state in states)

    def in_state(self, state: str) -> list[OutboxEntry]:
        return self._entries("state = ? ORDER BY number", state)

    def totals(self, state: str) -> dict[str, tuple[int, float]]:
        """For each destination, how many notices are in `state`, and the time of the oldest."""
        rows = self._execute(
            "SELECT destination, count(*), min(at) FROM outbox WHERE state = ? GROUP BY 1", (state,)
        )
        return {destination: (count, oldest) for destination, count, oldest in rows}

    def _entries(self, condition: str, *values: object) -> list[OutboxEntry]:
        rows = self._execute(
            f"SELECT number, destination, body, reason FROM outbox WHERE {condition}", values
        )
        return [
            OutboxEntry(n, to, IncidentNotice.from_json(body), why) for n, to, body, why in rows
        ]
