"""Prints events: as JSON lines for programs, or as lines of text for people."""

import json
import sys
from collections.abc import Callable, Iterable
from functools import partial

from knm.errors import DataError
from knm.events import Alarm, Contribution, Day, Event, Scores, Status
from knm.text import printable
from knm_analysis.tables import encodable, moment
from knm_cli.flags import OutputFlags

_ROUTINE = ("progress", "alarms", "night", "day")  # statuses that tell a person nothing new
_SHARES_SHOWN = 3
_SMALLEST_SHARE_SHOWN = 0.05
_BAR_WIDTH = 12
_COLOURS = {"info": "cyan", "warning": "yellow", "critical": "bold red"}


def printer(output: OutputFlags) -> Callable[[Event], None]:
    show: Callable[[Event], None] = (
        partial(print_json, scores=output.scores)
        if output.json
        else _TextPrinter(output.scores).show
    )
    return show if output.days else lambda event: None if isinstance(event, Day) else show(event)


def require_learned(last_statuses: Iterable[Status]) -> None:
    """Raise `DataError` if no stream got as far as monitoring; name the others on stderr."""
    statuses = list(last_statuses)
    unlearned = [each for each in statuses if each.reason in ("too-little-data", "failed")]
    if unlearned and not any(each.sigma_opt is not None for each in statuses):
        raise DataError(f"{unlearned[0].stream}: {unlearned[0].message}")
    for status in unlearned:
        print(printable(f"knm: {status.stream}: {status.message}"), file=sys.stderr)


def print_json(event: Event, scores: bool = False) -> None:
    if isinstance(event, Scores):
        if scores:
            sys.stdout.writelines(json.dumps(score) + "\n" for score in event.to_dicts())
    else:
        sys.stdout.write(json.dumps(event.to_dict()) + "\n")
    sys.stdout.flush()


class _TextPrinter:
    def __init__(self, scores: bool) -> None:
        from rich.console import Console  # JSON lines need not wait for it.

        self._console = Console(highlight=False, soft_wrap=True)
        self._scores = scores

    def show(self, event: Event) -> None:
        if isinstance(event, Status):
            self._status(event)
        elif isinstance(event, Alarm):
            self._alarm(event)
        elif isinstance(event, Contribution):
            self._contribution(event)
        elif isinstance(event, Day):
            self._day(event)
        elif self._scores:
            for time, norm, ratio in zip(event.times, event.norms, event.ratios, strict=True):
                limits = f"limits {event.lower:.4g} to {event.upper:.4g}"
                text = f"norm {norm:.4g} ({limits}); ratio {ratio:.2f}"
                self._line(event, "score", "dim", text, time)

    def _status(self, status: Status) -> None:
        if status.reason in _ROUTINE:
            return
        self._line(
            status, status.state, "green" if status.reason == "learned" else "", status.message
        )
        newly_monitoring = status.state == "monitoring" and status.reason in ("learned", "started")
        if newly_monitoring:
            model = f"σ_opt {status.sigma_opt:.3g}, μ {status.mu:.4g}, σ̂ {status.sigma_hat:.3g}"
            if status.false_alarms_per_day is not None:
                model += f"; false-alarm budget {status.false_alarms_per_day:.3g} a day"
            self._detail(model)
            if status.caveat:
                self._detail(status.caveat)

    def _alarm(self, alarm: Alarm) -> None:
        if alarm.state == "cleared":
            self._line(alarm, "cleared", "green", alarm.summary)
            return
        cause = "" if alarm.cause in ("", "change") else f" ({alarm.cause})"
        text = f"{alarm.severity} {alarm.kind}{cause}: {alarm.summary}"
        if alarm.state == "raised" and alarm.began < alarm.time:
            text += f" It began at about {moment(alarm.began)}."
        self._line(
            alarm, "ALARM" if alarm.state == "raised" else "update", _COLOURS[alarm.severity], text
        )

    def _day(self, day: Day) -> None:
        text = f"{day.date}: {day.energy:,.1f} {day.unit}"
        if day.expected_energy is not None:
            text += f" of {day.expected_energy:,.1f} expected"
        text += "".join(f"; {lost:,.1f} lost to {cause}" for cause, lost in day.lost.items())
        self._line(day, "day", "dim", text)

    def _contribution(self, contribution: Contribution) -> None:
        leading = contribution.variables[:_SHARES_SHOWN]
        shown = [each for each in leading if each.share >= _SMALLEST_SHARE_SHOWN] or leading[:1]
        width = max((len(each.name) for each in shown), default=0)
        for each in shown:
            bar = "█" * max(1, round(each.share * _BAR_WIDTH))
            self._detail(
                f"{each.name:<{width}} {each.share:4.0%} {bar:<{_BAR_WIDTH}} {each.change}"
            )

    def _line(
        self, event: Event, word: str, style: str, text: str, time: float | None = None
    ) -> None:
        name = event.stream if event.stream == event.plant else f"{event.plant}/{event.stream}"
        when = moment(event.time if time is None else time)
        start = (f"{when:>9}  ", "dim"), (f"{name}  ", "bold"), (f"{word:<10}  ", style)
        self._print(*start, (text, ""))

    def _detail(self, text: str) -> None:
        self._print((" " * 13 + text.rstrip(), "dim"))

    def _print(self, *styled: tuple[str, str]) -> None:
        from rich.text import Text

        encoding = self._console.encoding
        self._console.print(Text.assemble(*((encodable(t, encoding), s) for t, s in styled)))
