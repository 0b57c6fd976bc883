"""PagerDuty Events API v2."""

from typing import Any

from knm_agents.notify import wording
from knm_agents.notify.channels.http import HttpChannel, HttpDestination, Url, as_json
from knm_agents.notify.notice import IncidentNotice

_ACTIONS = {"acknowledged": "acknowledge", "resolved": "resolve"}
_LONGEST_SUMMARY = 1024
_LONGEST_FIELD = 255


class PagerDutyDestination(HttpDestination):
    url: Url = "https://events.pagerduty.com/v2/enqueue"


class PagerDutyChannel(HttpChannel[PagerDutyDestination]):
    destination_model = PagerDutyDestination
    secret_name = "integration key"
    interval_s = 0.5  # a key may make about 120 calls a minute

    def configure(self) -> None:
        self.set_url(self.destination.url)
        self._key = self.read_secret()

    async def send(self, notices: list[IncidentNotice]) -> None:
        (notice,) = notices
        event: dict[str, Any] = {
            "routing_key": self._key,
            "event_action": _ACTIONS.get(notice.step, "trigger"),
            "dedup_key": f"knm-{notice.incident}",
        }
        if event["event_action"] == "trigger":
            link = wording.link(notice, self.console_url)
            event |= {
                "payload": _payload(notice),
                "client": "knm",
                "client_url": link,
                "links": [{"href": link, "text": "Open in the console"}],
            }
        await self.post(as_json(event))


def _payload(notice: IncidentNotice) -> dict[str, Any]:
    alarm = notice.worst
    names = {"source": wording.source(notice), "group": alarm.plant, "class": alarm.kind}
    if notice.plants > 1:
        del names["group"]
    if notice.streams == 1:
        names["component"] = alarm.stream
    payload: dict[str, Any] = {
        "summary": wording.clipped(wording.summary(notice), _LONGEST_SUMMARY),
        "severity": notice.severity,
        **{field: wording.clipped(name, _LONGEST_FIELD) or "-" for field, name in names.items()},
        "custom_details": {"description": "\n".join(wording.lines(notice)), "run": alarm.run},
    }
    if cause := wording.shared_cause(notice):
        payload["custom_details"]["cause"] = cause
    if notice.alarms == 1:
        payload["custom_details"] = alarm.details | payload["custom_details"]
    if began := wording.iso_time(notice.began):
        payload["timestamp"] = began
    return payload
