"""`knm worker`."""

import signal
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from knm.text import printable
from knm_cli.flags import BrokerFlag, DetectorFlags, LogJsonFlag, http_flag, kafka_settings

if TYPE_CHECKING:
    from knm.config.policy import Policy
    from knm_schemas.kafka.settings import KafkaSettings

_OUTCOMES = {
    "learns": "would learn again",
    "waits": "would learn again once no alarm stands",
    "resumes": "would go back to its earlier model",
    "unreadable": "cannot be restored",
}
_HTTP = "Where to serve health and metrics, or off. By default 127.0.0.1:9464."


def worker(
    detector: DetectorFlags,
    broker: BrokerFlag = None,
    http: Annotated[str | None, http_flag(_HTTP)] = None,
    log_json: LogJsonFlag = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log each checkpoint too.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the streams that would learn again, and exit.")
    ] = False,
) -> None:
    """Monitor every stream in Kafka. Start more workers to share the plants among them."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until it has something to save

    import logging

    from knm_agents.feeds import FeedSettings
    from knm_agents.logs import configure_logging
    from knm_agents.worker.process import run_worker
    from knm_agents.worker.settings import WorkerSettings
    from knm_cli.config import Config
    from knm_cli.exit import abrupt_exit

    policy, config = detector.policy(), Config.load(detector.config)
    kafka = kafka_settings(detector.config, broker)
    settings = config.section("worker", WorkerSettings, http=http)
    feeds = config.sections("feed", FeedSettings)
    if dry_run:
        _print_effects(kafka, policy)
        return
    configure_logging(logging.DEBUG if verbose else logging.INFO, log_json)
    with abrupt_exit(logged=log_json):
        run_worker(kafka, settings, policy, feeds)


def _print_effects(kafka: "KafkaSettings", policy: "Policy") -> None:
    from knm_agents.fleet.dry_run import effects

    found = sorted(effects(kafka, policy))
    touched = [each for each in found if each.outcome != "keeps"]
    for each in touched:
        run = "" if each.run == "live" else f" (run {each.run})"
        cause = f": {', '.join(each.changed)}" if each.changed else ""
        print(printable(f"{each.plant}/{each.stream}{run} {_OUTCOMES[each.outcome]}{cause}"))
    print(f"Streams that keep their models: {len(found) - len(touched):,} of {len(found):,}.")
