"""The notifier's clock differs from that of a real Alertmanager."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from knm_agents.notify.channels import alertmanager
from knm_agents.notify.dispatcher import Dispatcher
from notify.desk import Desk, alarm, causes, cleared, settings_of
from notify.real_alertmanager import Alertmanager
from support.waiting import wait_until

HOLD_S = 2.0


@pytest.fixture(scope="module")
def manager(tmp_path_factory):
    with Alertmanager(tmp_path_factory.mktemp("alertmanager"), group_wait_s=1) as running:
        yield running


@pytest.mark.parametrize("came_and_went", [False, True])
@pytest.mark.parametrize("skew_s", [-60, 0.02, 60])
def test_an_alert_fires_and_resolves(manager, store, monkeypatch, skew_s, came_and_went):
    monkeypatch.setattr(alertmanager, "time", SimpleNamespace(time=lambda: time.time() + skew_s))
    monkeypatch.setattr(alertmanager.AlertmanagerChannel, "shortest_open_s", HOLD_S)
    tables = {"destination": [{"type": "alertmanager", "url": manager.url}]}
    desk, settings, plant = Desk(store, **tables), settings_of(**tables), f"{skew_s}{came_and_went}"
    desk.now = time.time() + skew_s
    desk.store.set_fact("first start", 0)

    def deliver(*events):
        async def until_empty():
            channel, stop = settings.new_channel(*settings.destination), asyncio.Event()
            task = asyncio.create_task(Dispatcher(channel, store, settings).run(stop))
            while desk.outbox.totals("waiting"):
                await asyncio.sleep(0.01)
            stop.set()
            await task
            await channel.close()

        desk.read(*events)
        desk.pass_time(0)
        asyncio.run(asyncio.wait_for(until_empty(), 60))

    def told():
        return [each["status"] for each in manager.notifications(plant)]

    if came_and_went:
        deliver(alarm(plant=plant), causes(), cleared(plant=plant))
    else:
        deliver(alarm(plant=plant), causes())
        wait_until(told, "a notification")
        deliver(cleared(plant=plant))
    assert not manager.firing(plant)
    wait_until(lambda: told() == ["firing", "resolved"], told, 20)
