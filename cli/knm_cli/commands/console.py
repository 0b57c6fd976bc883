"""`knm console`."""

import signal
import sys
import time
from typing import Annotated

from knm_cli.flags import BrokerFlag, ConfigFlag, http_flag, kafka_settings

_HTTP = "By default 127.0.0.1:8750. An address off loopback needs KNM_CONSOLE_TOKEN."
_HttpFlag = Annotated[str | None, http_flag(_HTTP)]


def console(broker: BrokerFlag = None, http: _HttpFlag = None, config: ConfigFlag = None) -> None:
    """Serve the fleet page and its JSON API."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    import logging

    from knm_agents.console.service import serve_console
    from knm_agents.console.settings import DEFAULT_PORT, ConsoleSettings
    from knm_agents.logs import configure_logging
    from knm_cli.config import Config
    from knm_cli.exit import abrupt_exit
    from knm_schemas.kafka.clients import connect

    kafka = kafka_settings(config, broker)
    settings = Config.load(config).section("console", ConsoleSettings, http=http)
    if settings.http is None:  # links in notifications count on this port
        settings = settings.model_copy(update={"http": str(DEFAULT_PORT)})
    configure_logging(logging.INFO)
    with abrupt_exit(), serve_console(kafka, settings) as served:
        connect(kafka)  # a wrong address or login ends it here; a later outage does not
        print(f"Console: {served.url}", file=sys.stderr)
        while True:
            time.sleep(3600)
