"""What `knm report` is asked for, and the back-test that gives its events."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, get_args

from knm.config.section import validated
from knm.errors import SettingsError
from knm.events import Alarm, Day, Event
from knm_analysis.report.page import HtmlPage
from knm_cli.backtest import back_test
from knm_cli.commands.report import ReportFlags
from knm_cli.config import Config
from knm_cli.flags import DetectorFlags
from knm_cli.read_flags import ReadFlags
from knm_schemas.archive.settings import PlantTerms, ReportSettings
from knm_schemas.archive.spans import Period, Span, calendar_span

SOLAR_PRESET = "pv-scada"
_RUN = "detect"  # so that an alarm has the id that `knm detect` gives it


@dataclass(frozen=True)
class Request:
    """The flags and settings, checked before any work is done."""

    flags: ReportFlags
    config: Config
    span: Span
    settings: ReportSettings
    terms: PlantTerms
    page: HtmlPage | None

    @classmethod
    def of(cls, flags: ReportFlags, config_path: Path | None, timezone: str | None) -> "Request":
        if flags.period not in get_args(Period):
            raise SettingsError(f"--period is day, month or year, not {flags.period!r}")
        span = Span(
            calendar_span(flags.first).first if flags.first else Span().first,
            calendar_span(flags.last).last if flags.last else Span().last,
        )
        if not span.days:
            raise SettingsError("--from lies after --to")
        pairs = (each.rpartition("=") for each in flags.rating or ())
        given: dict[str, Any] = {
            "price": flags.price,
            "currency": flags.currency,
            "timezone": timezone,
        }
        given["ratings"] = {name or "*": kw for name, _, kw in pairs}
        terms = validated(
            PlantTerms, {name: each for name, each in given.items() if each is not None}
        )
        config = Config.load(config_path)
        page = HtmlPage(flags.html, "Energy report", pictures=False) if flags.html else None
        return cls(flags, config, span, config.section("report", ReportSettings), terms, page)

    def in_plant_zone(self, read: ReadFlags) -> ReadFlags:
        """A plant's zone in the settings is also that of its file's clock."""
        terms = self.settings.for_plant(read.plant or "", self.terms)
        return replace(read, timezone=terms.timezone)

    @contextmanager
    def back_test(
        self,
        files: list[Path],
        detector: DetectorFlags,
        read: ReadFlags,
        baseline_from: list[Path] | None,
    ) -> Iterator[Iterator[Event]]:
        """The days and alarms. A long back-test has begun on another core when this is entered."""
        if not (detector.preset or self.config.document.get("preset")):
            is_solar = detector.policy().for_stream("", "").solar is not None
            detector = detector if is_solar else replace(detector, preset=SOLAR_PRESET)
        policy = detector.policy()
        recordings = read.recordings(files, policy)
        events = back_test(recordings, read, policy, baseline_from, _RUN, (Alarm, Day), ahead=True)
        with closing(events):
            yield chain(list(islice(events, 1)), events)
