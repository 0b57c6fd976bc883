"""A worker, the console and the notifier, with Apache Kafka and Alertmanager."""

import signal
import time
from contextlib import ExitStack

from console.rig import console_process
from notify.real_alertmanager import Alertmanager
from notify.standins import PagerDuty, Receiver
from notify.test_command import SECRETS, destination
from support.processes import KnmProcess, run_knm
from support.waiting import wait_until
from worker.deployment import Deployment
from worker.traffic import blocks


def test_the_consoles_commands_reach_the_destinations_and_the_heart_beats_only_while_all_works(
    kafka, tmp_path
):
    with ExitStack() as stack:
        manager, pager, switch = map(
            stack.enter_context, (Alertmanager(tmp_path), PagerDuty(), Receiver())
        )
        tables = (
            f'[notify]\nstate = "{tmp_path}/n.db"\nhttp = "off"\ngroup_wait = 0\n'
            '[notify.heartbeat]\nevery = "300ms"\n'
            + destination("alertmanager", manager, 'expire = "4s"')
            + destination("pagerduty", pager)
        )
        fleet = stack.enter_context(
            Deployment(kafka, tmp_path, partitions=2, tick="300ms", extra=tables)
        )
        env = SECRETS | {"KNM_NOTIFY_HEARTBEAT_SECRET": f"{switch.url}/a-secret-path"}
        notifier = stack.enter_context(KnmProcess("notify", "--config", fleet.config, env=env))
        notifier.wait_for_output("No heartbeat: no worker is at work on 2 of 2 partitions")
        assert not switch.taken
        worker = fleet.start_worker()
        _, console = stack.enter_context(console_process(fleet.config))
        switch.wait_for(3)

        def command(action, stream="a", **more):
            assert (
                console.command(plant="roof", stream=stream, action=action, by="Ada", **more)[0]
                == 202
            )

        def annotations():
            return {
                each["labels"]["stream"]: each["annotations"] for each in manager.firing("roof")
            }

        first, second = (list(blocks("roof", name)) for name in "ab")
        fleet.send(*first[:20], *second[:15])
        wait_until(lambda: pager.alerts and annotations(), lambda: str(notifier))
        command("acknowledge")
        wait_until(lambda: pager.alerts[0][1] == "acknowledge", "PagerDuty's acknowledgement")
        wait_until(lambda: annotations().get("a", {}).get("acknowledged") == "true", annotations)
        for stream in "ab":
            command("mute", stream, duration="1h")
        wait_until(lambda: "muted_until" in annotations().get("a", {}), annotations)
        fleet.wait_for("status", stream="b", reason="command")
        fleet.send(*second[15:20])
        fleet.wait_for("alarm", stream="b", state="raised")
        switch.wait_for(len(switch.taken) + 3)
        assert (len(pager.alerts), "b" in annotations()) == (1, False), "the mute holds it back"
        command("unmute", "b")
        wait_until(lambda: len(pager.alerts) == 2 and "b" in annotations(), "the page for b")

        requests = len(pager.requests)
        report = run_knm("check", "--config", fleet.config, "--json", env=env).events
        ours = [each["level"] for each in report if each["part"] in ("destinations", "notifier")]
        assert (ours, len(pager.requests)) == (["ok"] * 3, requests)

        worker.signal(signal.SIGSTOP)
        time.sleep(1.5)
        beats = len(switch.taken)
        time.sleep(1.5)
        assert len(switch.taken) == beats
        worker.signal(signal.SIGCONT)
        switch.wait_for(beats + 2)
        assert "a-secret-path" not in notifier.stderr

        manager.kill()
        notifier.terminate()
        report = run_knm("check", "--config", fleet.config, env=env, check=False).stdout
        assert "alertmanager is out of reach (connection refused)" in report
        assert "none is running with" in report
