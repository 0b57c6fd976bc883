"""Prometheus Alertmanager, API v2."""

import base64
import re
import time
from typing import Any

from pydantic import Field, field_validator

from knm.config.section import Seconds
from knm_agents.notify import wording
from knm_agents.notify.channels.http import HttpChannel, HttpDestination, Url, as_json
from knm_agents.notify.notice import IncidentNotice

_ROUTE = "/api/v2/alerts"
_OWN_LABELS = ("alertname", "plant", "stream", "kind", "run", "replayed", "alarm_id")
# Alertmanager ignores an end that its own clock has not passed, and keeps the one that it has.
_CLOCK_SKEW_S = 65.0


class AlertmanagerDestination(HttpDestination):
    url: Url
    username: str | None = Field(None, pattern=r"^[^:]+$")
    labels: dict[str, str] = Field(default_factory=dict)
    expire: Seconds = Field(default=3600.0, ge=1, le=30 * 86_400)

    @field_validator("labels")
    @classmethod
    def _check_labels(cls, labels: dict[str, str]) -> dict[str, str]:
        for label in labels:
            if label in _OWN_LABELS or not re.fullmatch(r"(?!__)[A-Za-z_]\w*", label, re.ASCII):
                raise ValueError(
                    f"{label!r} cannot be a label: use letters, digits and _, "
                    f"and none of {', '.join(_OWN_LABELS)}"
                )
        return labels


class AlertmanagerChannel(HttpChannel[AlertmanagerDestination]):
    destination_model = AlertmanagerDestination
    secret_name = "token or password"
    groups_alarms = False  # it groups by itself, and its silences need an alert for each stream
    batch_size = 100
    shortest_open_s = 45.0  # an alert that ends within the default group_wait reaches nobody
    expire_s: float

    def configure(self) -> None:
        self.set_url(self.destination.url.rstrip("/").removesuffix(_ROUTE) + _ROUTE)
        self.expire_s, username = self.destination.expire, self.destination.username
        secret = self.read_secret(required=bool(username))
        self._headers = {"Authorization": f"Bearer {secret}"} if secret else {}
        if username:
            login = base64.b64encode(f"{username}:{secret}".encode()).decode()
            self._headers = {"Authorization": f"Basic {login}"}
            self.hide(login)

    async def send(self, notices: list[IncidentNotice]) -> None:
        now = time.time()
        await self.post(as_json([self._alert(each, now) for each in notices]), self._headers)

    async def probe(self) -> None:
        await self.request("GET", self._url.removesuffix("alerts") + "status", None, self._headers)

    def _alert(self, notice: IncidentNotice, now: float) -> dict[str, Any]:
        alarm = notice.worst
        # Labels are the alert's identity, so whatever can change is an annotation.
        labels = {
            "alertname": "KnmAlarm",
            "plant": alarm.plant,
            "stream": alarm.stream,
            "kind": alarm.kind,
            "run": alarm.run,
            "replayed": str(alarm.replayed).lower(),
            "alarm_id": alarm.id,
        }
        annotations = {
            "severity": alarm.severity,
            "summary": wording.summary(notice),
            "description": "\n".join(wording.lines(notice)),
            "began": wording.plain_time(alarm.began),
            "acknowledged": str(alarm.acknowledged).lower(),
        }
        if alarm.cause:
            annotations["cause"] = alarm.cause
        if alarm.muted_until and alarm.muted_until > now:
            annotations["muted_until"] = wording.plain_time(alarm.muted_until)
        # An end of its own keeps a firing alert alive while the notifier restarts.
        end = now - _CLOCK_SKEW_S if notice.step == "resolved" else now + self.expire_s
        return {
            "labels": self.destination.labels | labels,
            "annotations": annotations,
            # Not the onset: Alertmanager skips its group_wait for an alert that began long ago.
            "startsAt": wording.iso_time(min(notice.opened_at, now, end)),
            "endsAt": wording.iso_time(end),
            "generatorURL": wording.link(notice, self.console_url),
        }
