"""One channel for each type of destination: it words a notice for that system, and sends it."""

from knm_agents.notify.channels.alertmanager import Alertmanager
from knm_agents.notify.channels.apprise import Apprise
from knm_agents.notify.channels.base import Channel
from knm_agents.notify.channels.pagerduty import PagerDuty
from knm_agents.notify.channels.slack import Slack
from knm_agents.notify.channels.webhook import Webhook
from knm_agents.notify.settings import Destination, NotifySettings

_CHANNELS: dict[str, type[Channel]] = {
    "alertmanager": Alertmanager,
    "pagerduty": PagerDuty,
    "slack": Slack,
    "webhook": Webhook,
    "apprise": Apprise,
}


def channels_of(destinations: list[Destination], settings: NotifySettings) -> list[Channel]:
    """Raises `SettingsError` for a secret that is missing or malformed."""
    return [_CHANNELS[each.type](each, settings) for each in destinations]
