"""E-mail, Teams and the other services that Apprise knows."""

import asyncio
import logging
import re
from urllib.parse import unquote

from knm_agents.notify import wording
from knm_agents.notify.channels.base import Channel, DeliveryError, Destination
from knm_agents.notify.notice import IncidentNotice

_TYPES = {"critical": "failure", "acknowledged": "info", "resolved": "success"}


class AppriseChannel(Channel[Destination]):
    """Apprise does not say whether a failure is final, so each is tried again."""

    secret_name = "Apprise URL"
    interval_s = 1.0

    def configure(self) -> None:
        try:
            import apprise
        except ImportError:
            raise self.settings_error("it needs Apprise: pip install 'knm[apprise]'") from None

        logging.getLogger("apprise").propagate = False  # its lines may hold parts of the URL
        url = self.read_secret()
        pieces = re.split(r"[/:@?&=,]", url)
        self.hide(*pieces[1:], *map(unquote, pieces[1:]))
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="knm", app_desc="knm"))
        if not self._apprise.add(url):
            raise self.settings_error("Apprise cannot use its URL: try `apprise --dry-run`")
        if len(self._apprise) > 1:  # a retry for one would repeat the others
            raise self.settings_error("give one Apprise URL for each destination")

    async def send(self, notices: list[IncidentNotice]) -> None:
        (notice,) = notices
        await asyncio.to_thread(self._notify, notice)

    def _notify(self, notice: IncidentNotice) -> None:
        text = _without_mentions("\n".join(wording.lines(notice)))
        result = self._apprise.notify(
            title=_without_mentions(wording.title(notice)),
            body=f"{text}\n{wording.link(notice, self.console_url)}",
            body_format="text",
            notify_type=_TYPES.get(notice.step) or _TYPES.get(notice.severity, notice.severity),
            timeout=self.timeout_s,
            log_level=logging.WARNING,
        )
        if not result:
            said = " ".join(entry.message for entry in result.logs())
            raise DeliveryError(said or "Apprise could not send it")


def _without_mentions(text: str) -> str:
    """A word joiner, which is not seen, keeps a name from mentioning anyone in a chat."""
    return re.sub(r"[@<]", "\\g<0>\N{WORD JOINER}", text)
