"""Prometheus Alertmanager, API v2."""

import base64
import time
from typing import Any

from knm_agents.notify import wording
from knm_agents.notify.channels.http import HttpChannel, as_json
from knm_agents.notify.notice import Notice
from knm_agents.notify.settings import Destination

_ROUTE = "/api/v2/alerts"
_LONGEST_REPEAT_S = 60.0  # an Alertmanager that restarts has forgotten its alerts
_SHORTEST_FIRING_S = 45.0  # outlasts the default group_wait, inside which an alert tells nobody


class Alertmanager(HttpChannel):
    batch = 100

    def _configure(self, destination: Destination) -> None:
        self._aim(str(destination.url).rstrip("/").removesuffix(_ROUTE) + _ROUTE, destination)
        self._labels, self._expire_s = destination.labels, destination.expire
        self.repeat_s = min(_LONGEST_REPEAT_S, destination.expire / 4)
        self._opened_at: dict[str, float] = {}  # when recent incidents were delivered
        secret = destination.secret(required=bool(destination.username))
        self._headers = {"Authorization": f"Bearer {secret}"} if secret else {}
        if destination.username:
            login = base64.b64encode(f"{destination.username}:{secret}".encode()).decode()
            self._headers = {"Authorization": f"Basic {login}"}
            self._hide([login])
        self._hide([secret])

    async def send(self, notices: list[Notice]) -> None:
        now = time.time()
        await self._post(as_json([self._alert(each, now) for each in notices]), self._headers)
        recent = now - _SHORTEST_FIRING_S
        self._opened_at = {key: at for key, at in self._opened_at.items() if at > recent}
        self._opened_at |= {each.incident: now for each in notices if each.step == "opened"}

    def _end(self, notice: Notice, now: float) -> float:
        if notice.step != "resolved":
            # An end of its own keeps the alert firing while the notifier restarts.
            return now + self._expire_s
        opened_at = self._opened_at.get(notice.incident, 0.0)
        was_over_by_then = notice.at <= opened_at
        return max(now, opened_at + _SHORTEST_FIRING_S) if was_over_by_then else now

    def _alert(self, notice: Notice, now: float) -> dict[str, Any]:
        case = notice.worst
        # Labels are the alert's identity, so whatever can change is an annotation.
        labels = {
            "alertname": "KnmAlarm",
            "plant": case.plant,
            "stream": case.stream,
            "kind": case.kind,
            "run": case.run,
            "replayed": str(case.replayed).lower(),
            "alarm_id": case.id,
        }
        annotations = {
            "severity": case.severity,
            "summary": wording.summary(notice),
            "description": "\n".join(wording.lines(notice)),
            "began": wording.plain_time(case.began),
            "acknowledged": str(case.acknowledged).lower(),
        }
        if case.muted_until and case.muted_until > now:
            annotations["muted_until"] = wording.plain_time(case.muted_until)
        return {
            "labels": self._labels | labels,
            "annotations": annotations,
            # Not the onset: Alertmanager skips its group_wait for an alert that began long ago.
            "startsAt": wording.iso_time(min(notice.opened_at, now)),
            "endsAt": wording.iso_time(self._end(notice, now)),
            "generatorURL": wording.link(notice, self._settings.console),
        }
