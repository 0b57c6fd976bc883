"""`knm console`."""

import signal
import sys
import time
from typing import TYPE_CHECKING, Annotated

from knm_cli.flags import ArchiveFlag, BrokerFlag, ConfigFlag, http_flag, kafka_settings

if TYPE_CHECKING:
    from knm_schemas.archive.database import Archive

_HTTP = "By default 127.0.0.1:8750. An address off loopback needs KNM_CONSOLE_TOKEN."
_HttpFlag = Annotated[str | None, http_flag(_HTTP)]


def console(
    broker: BrokerFlag = None,
    http: _HttpFlag = None,
    config: ConfigFlag = None,
    archive: ArchiveFlag = None,
) -> None:
    """Serve the fleet page and its JSON API, and keep the archive."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    import logging

    from knm_agents.console.service import serve_console
    from knm_agents.console.settings import DEFAULT_PORT, ConsoleSettings
    from knm_agents.logs import configure_logging
    from knm_cli.config import Config
    from knm_cli.exit import abrupt_exit
    from knm_schemas.archive.settings import ArchiveSettings, ReportSettings
    from knm_schemas.kafka.clients import connect

    kafka = kafka_settings(config, broker)
    settings = Config.load(config).section("console", ConsoleSettings, http=http)
    if settings.http is None:  # links in notifications count on this port
        settings = settings.model_copy(update={"http": str(DEFAULT_PORT)})
    configure_logging(logging.INFO)
    report = Config.load(config).section("report", ReportSettings)
    place = Config.load(config).section("archive", ArchiveSettings, url=archive).url
    opened = _open_archive(place, kafka.prefix)
    with abrupt_exit(), serve_console(kafka, settings, opened, report) as served:
        connect(kafka)  # a wrong address or login ends it here; a later outage does not
        print(f"Console: {served.url}", file=sys.stderr)
        if opened:
            print(f"Archive: {opened.name}", file=sys.stderr)
        while True:
            time.sleep(3600)


def _open_archive(place: str | None, prefix: str) -> "Archive | None":
    """None if no place was named and the usual one cannot be written, as in a read-only image."""
    from knm_cli.read_flags import print_note
    from knm_schemas.archive.database import Archive, ArchiveError
    from knm_schemas.archive.settings import default_path

    archive = Archive(place or default_path(prefix))
    try:
        archive.migrate()
    except ArchiveError as error:
        if not place:
            print_note(f"{error}; using a temporary one, so give --archive to keep history")
            return None
        if archive.path:  # a server may yet come up, but a wrong path stays wrong
            raise
    return archive
