"""The made-up incident of `knm notify --test`."""

import asyncio
import time
import uuid
from dataclasses import replace

from knm.events import Share
from knm_agents.notify.cases import Case
from knm_agents.notify.channels import channels_of
from knm_agents.notify.channels.base import Channel
from knm_agents.notify.courier import try_sending
from knm_agents.notify.notice import Notice
from knm_agents.notify.settings import NotifySettings

_LIFE_S = 300.0


async def send_samples(settings: NotifySettings, names: list[str]) -> dict[str, str | None]:
    """For each destination, why it did not take the sample, or None if it did."""
    chosen = [
        each.model_copy(update={"expire": min(each.expire, _LIFE_S)})
        for each in settings.destination
        if each.name in names
    ]
    channels = channels_of(chosen, settings)
    reasons = await asyncio.gather(*map(_send_sample, channels))
    return {channel.name: reason for channel, reason in zip(channels, reasons, strict=True)}


async def _send_sample(channel: Channel) -> str | None:
    now = time.time()
    case = Case(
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
        details={},
        acknowledged=False,
        muted_until=None,
        arrived_at=now,
        written_at=now,
        causes=[Share("Vdc", 1.0, "fell from 143.7 to 139.4")],
    )
    try:
        error = await try_sending(channel, [Notice.of(case.id, "opened", now, now, [case])])
        # Alertmanager would tell nobody of an alert resolved at once, so there it expires.
        if error is None and channel.repeat_s is None:
            await asyncio.sleep(channel.interval_s)
            case = replace(case, cleared_at=now, resolution="The test is over.")
            error = await try_sending(
                channel, [Notice.of(case.id, "resolved", time.time(), now, [case])]
            )
    finally:
        await channel.close()
    return error.reason if error else None
