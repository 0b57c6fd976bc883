"""The registry of channels: one for each `type` of destination. `base` has the interface."""

from knm_agents.notify.channels import alertmanager, apprise, pagerduty, slack, webhook
from knm_agents.notify.channels.base import AnyChannel

CHANNELS: dict[str, type[AnyChannel]] = {
    "alertmanager": alertmanager.AlertmanagerChannel,
    "pagerduty": pagerduty.PagerDutyChannel,
    "slack": slack.SlackChannel,
    "webhook": webhook.WebhookChannel,
    "apprise": apprise.AppriseChannel,
}
