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


class Alertmanager(HttpChannel):
    batch = 100

    def _configure(self, destination: Destination) -> None:
        self._aim(str(destination.url).rstrip("/").removesuffix(_ROUTE) + _ROUTE, destination)
        self._labels, self._expire_s = destination.labels, destination.expire
        self.repeat_s = min(_LONGEST_REPEAT_S, destination.expire / 4)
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
            # An end of its own keeps the alert firing while the notifier restarts.
            "endsAt": wording.iso_time(now if notice.step == "resolved" else now + self._expire_s),
            "generatorURL": wording.link(notice, self._settings.console),
        }
