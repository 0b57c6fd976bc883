"""Slack's incoming webhooks."""

import html
import re
from typing import Any
from urllib.parse import urlsplit

from knm_agents.notify import wording
from knm_agents.notify.channels.http import HttpChannel, HttpDestination, as_json, checked_url
from knm_agents.notify.notice import IncidentNotice

_LONGEST_SECTION = 3000
_MARKS = {"critical": "🔴", "warning": "🟠", "info": "🔵", "acknowledged": "👀", "resolved": "✅"}


class SlackChannel(HttpChannel[HttpDestination]):
    secret_name = "webhook URL"
    interval_s = 1.0
    final_statuses = (400, 403, 404, 410)

    def configure(self) -> None:
        url = self.read_secret()
        try:
            self.set_url(checked_url(url))
        except ValueError as problem:
            raise self.settings_error(f"its secret is the webhook's URL: {problem}") from None
        self.hide(*urlsplit(url).path.split("/")[2:])

    async def send(self, notices: list[IncidentNotice]) -> None:
        (notice,) = notices
        mark = _MARKS.get(notice.step) or _MARKS[notice.severity]
        title = f"{mark} {wording.title(notice)}"
        blocks = [_section(title), _section("\n".join(wording.lines(notice)))]
        link = html.escape(wording.link(notice, self.console_url), quote=False)
        if len(markup := f"<{link}|Open in the console>") <= _LONGEST_SECTION:
            text = {"type": "mrkdwn", "text": markup, "verbatim": True}
            blocks.append({"type": "context", "elements": [text]})
        message = {"text": _escaped(title), "mrkdwn": False, "blocks": blocks}
        await self.post(as_json(message | {"unfurl_links": False}))


def _section(text: str) -> dict[str, Any]:
    """Plain text, in which no name from the data can format, link or mention."""
    return {
        "type": "section",
        "text": {"type": "plain_text", "text": _escaped(text), "emoji": False},
    }


def _escaped(text: str) -> str:
    cut = wording.clipped(html.escape(text, quote=False), _LONGEST_SECTION)
    return re.sub(r"&[a-z]*…$", "…", cut)
