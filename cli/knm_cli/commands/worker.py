"""`knm worker`."""

import signal
import sys
from typing import Annotated

import typer

from knm_cli.flags import BrokerFlag, DetectorFlags, LogJsonFlag, http_flag, kafka_settings

_HTTP = "Where to serve health and metrics, or off. By default 127.0.0.1:9464."


def worker(
    detector: DetectorFlags,
    broker: BrokerFlag = None,
    http: Annotated[str | None, http_flag(_HTTP)] = None,
    log_json: LogJsonFlag = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log each checkpoint too.")] = False,
) -> None:
    """Monitor every stream in Kafka. Start more workers to share the plants among them."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until it has something to save

    import logging

    from knm_agents.feeds import FeedSettings, Forwarder
    from knm_agents.logs import configure_logging
    from knm_agents.worker.process import run_worker
    from knm_agents.worker.settings import WorkerSettings
    from knm_cli.config import Config
    from knm_cli.exit import abrupt_exit

    policy, config = detector.policy(), Config.load(detector.config)
    kafka = kafka_settings(detector.config, broker)
    settings = config.section("worker", WorkerSettings, http=http)
    feeds = config.sections("feed", FeedSettings)
    forwarder = Forwarder(kafka, feeds, settings.session_timeout) if feeds else None
    configure_logging(logging.DEBUG if verbose else logging.INFO, log_json)
    with abrupt_exit(logged=log_json):
        run_worker(kafka, settings, policy, forwarder)
