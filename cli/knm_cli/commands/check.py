"""`knm check`."""

from typing import Annotated

import typer

from knm.text import printable
from knm_cli.flags import BrokerFlag, DetectorFlags, kafka_settings


def check(
    detector: DetectorFlags,
    broker: BrokerFlag = None,
    json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
) -> None:
    """Check a deployment, and say what to mend. Give it the workers' settings and flags."""
    from dataclasses import asdict
    from json import dumps

    from knm_agents.feeds import FeedSettings
    from knm_agents.fleet.check import DeploymentCheck
    from knm_agents.notify.settings import NotifySettings
    from knm_agents.worker.agreement import SharedSettings
    from knm_agents.worker.settings import WorkerSettings
    from knm_cli.config import Config

    config = Config.load(detector.config)
    worker, feeds = config.section("worker", WorkerSettings), config.sections("feed", FeedSettings)
    deployment = DeploymentCheck(
        kafka_settings(detector.config, broker),
        SharedSettings.of(detector.policy(), worker, feeds),
        config.section("notify", NotifySettings),
    )
    has_failed = False
    for each in deployment.findings():
        has_failed |= each.level == "error"
        line = f"{each.level:<8} {each.part:<13} {printable(each.text)}"
        print(dumps(asdict(each)) if json else line, flush=True)
    if has_failed:
        raise typer.Exit(1)
