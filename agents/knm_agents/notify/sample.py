"""The made-up incident of `knm notify --test`."""

import asyncio
import time
import uuid
from dataclasses import replace

from knm.events import Share
from knm_agents.notify.alarm_records import AlarmRecord
from knm_agents.notify.channels.base import AnyChannel
from knm_agents.notify.dispatcher import try_sending
from knm_agents.notify.notice import IncidentNotice
from knm_agents.notify.settings import NotifySettings

_LIFE_S = 300.0


async def send_samples(settings: NotifySettings, names: list[str]) -> dict[str, str | None]:
    """For each destination, why it did not take the sample, or None if it did."""
    channels = [settings.new_channel(each) for each in settings.destination if each.name in names]
    reasons = await asyncio.gather(*map(_send_sample, channels))
    return {channel.name: reason for channel, reason in zip(channels, reasons, strict=True)}


async def _send_sample(channel: AnyChannel) -> str | None:
    now = time.time()
    alarm = AlarmRecord(
        id=f"test-{uuid.uuid4().hex[:16]}",
        revision=0,
        plant="knm-test",
        stream="inverter-1",
        run="test",
        replayed=False,
        kind="test",
        severity="warning",
        peak="warning",
        summary="This is a test from `knm notify --test`. Nothing is wrong.",
        began=now,
        arrived_at=now,
        written_at=now,
        causes=[Share("Vdc", 1.0, "fell from 143.7 to 139.4")],
    )
    channel.expire_s = channel.expire_s and min(channel.expire_s, _LIFE_S)
    try:
        error = await try_sending(
            channel, [IncidentNotice.of(alarm.id, "opened", now, now, [alarm])]
        )
        # Alertmanager would tell nobody of an alert resolved at once, so there it expires.
        if error is None and channel.expire_s is None:
            await asyncio.sleep(channel.interval_s)
            alarm = replace(alarm, cleared_at=now, resolution="The test is over.")
            resolved = IncidentNotice.of(alarm.id, "resolved", time.time(), now, [alarm])
            error = await try_sending(channel, [resolved])
    finally:
        await channel.close()
    return error.reason if error else None
