"""Slack's incoming webhooks."""

import html
import re
from typing import Any
from urllib.parse import urlsplit

from knm_agents.notify import wording
from knm_agents.notify.channels.http import HttpChannel, as_json
from knm_agents.notify.notice import Notice
from knm_agents.notify.settings import Destination, checked_url

_LONGEST_SECTION = 3000
_MARKS = {"critical": "🔴", "warning": "🟠", "info": "🔵", "acknowledged": "👀", "resolved": "✅"}


class Slack(HttpChannel):
    interval_s = 1.0
    _final_statuses = (400, 403, 404, 410)

    def _configure(self, destination: Destination) -> None:
        url = destination.secret()
        try:
            self._aim(checked_url(url), destination)
        except ValueError as problem:
            raise destination.error(f"its secret is the webhook's URL: {problem}") from None
        self._hide(urlsplit(url).path.split("/")[2:])

    async def send(self, notices: list[Notice]) -> None:
        (notice,) = notices
        mark = _MARKS.get(notice.step) or _MARKS[notice.severity]
        title = f"{mark} {wording.title(notice)}"
        blocks = [_section(title), _section("\n".join(wording.lines(notice)))]
        link = html.escape(wording.link(notice, self._settings.console), quote=False)
        if len(markup := f"<{link}|Open in the console>") <= _LONGEST_SECTION:
            text = {"type": "mrkdwn", "text": markup, "verbatim": True}
            blocks.append({"type": "context", "elements": [text]})
        message = {"text": _escaped(title), "mrkdwn": False, "blocks": blocks}
        await self._post(as_json(message | {"unfurl_links": False}))


def _section(text: str) -> dict[str, Any]:
    """Plain text, in which no name from the data can format, link or mention."""
    return {
        "type": "section",
        "text": {"type": "plain_text", "text": _escaped(text), "emoji": False},
    }


def _escaped(text: str) -> str:
    cut = wording.clipped(html.escape(text, quote=False), _LONGEST_SECTION)
    return re.sub(r"&[a-z]*…$", "…", cut)
