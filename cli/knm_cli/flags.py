"""Flags that several commands share.

A command names a `FlagGroup` dataclass as a parameter's type, and `expand_groups` turns each of
its fields into a flag. Nothing heavy is imported here, so that `--help` stays quick.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from knm.config.policy import Policy
    from knm.events import Event
    from knm_schemas.kafka.settings import KafkaSettings


@dataclass(frozen=True)
class FlagGroup:
    """Base of the dataclasses whose fields are flags."""


def flag(
    text: str, metavar: str | None = None, *, default: Any = None, name: str = "", panel: str = ""
) -> Any:
    """A field of a `FlagGroup`. Its flag is spelled like the field, unless `name` is given."""
    option = {"help": text, "metavar": metavar, "rich_help_panel": panel or None}
    return field(default=default, metadata={"name": name, "option": option})


def _parameters(group: type[FlagGroup]) -> dict[str, inspect.Parameter]:
    parameters = dict(inspect.signature(group).parameters)
    for each in (each for each in fields(group) if each.metadata):
        name = each.metadata["name"] or f"--{each.name.replace('_', '-')}"
        annotation = Annotated[each.type, typer.Option(name, **each.metadata["option"])]  # type: ignore[name-defined]
        parameters[each.name] = parameters[each.name].replace(annotation=annotation)
    return parameters


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer needs it: with one parameter for each field of its flag groups."""
    groups: dict[str, type[FlagGroup]] = {}
    parameters: dict[str, inspect.Parameter] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        kind = parameter.annotation
        if isinstance(kind, type) and issubclass(kind, FlagGroup):
            groups[name] = kind
            parameters |= _parameters(kind)
        else:
            parameters[name] = parameter
    own = set(inspect.signature(command).parameters) - set(groups)

    @wraps(command)
    def expanded(**given: Any) -> None:
        built = {
            name: group(**{each.name: given[each.name] for each in fields(group)})
            for name, group in groups.items()
        }
        command(**{name: given[name] for name in own}, **built)

    flat = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters.values()]
    expanded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in flat}
    return expanded


def http_flag(text: str) -> Any:
    return typer.Option("--http", metavar="HOST:PORT", help=text)


def split_names(text: str | None) -> list[str] | None:
    """The names in a flag's value such as `Ipv,Vpv`."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


ConfigFlag = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", envvar="KNM_CONFIG", help="Settings file (TOML)."),
]
BrokerFlag = Annotated[
    str | None,
    typer.Option("--broker", metavar="HOST:PORT", envvar="KNM_BROKER", help="Kafka brokers."),
]
ArchiveFlag = Annotated[
    str | None,
    typer.Option(
        "--archive",
        metavar="URL",
        envvar="KNM_ARCHIVE",
        help="A SQLite file, or a postgresql:// URL.",
    ),
]
LogJsonFlag = Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")]
BaselineFromFlag = Annotated[
    list[Path] | None,
    typer.Option(
        "--baseline-from",
        metavar="FILE",
        help="Learn from this healthy recording, or use this saved baseline. Repeat it for"
        " several recordings.",
        rich_help_panel="Detector",
    ),
]


_detector = partial(flag, panel="Detector")


@dataclass(frozen=True)
class DetectorFlags(FlagGroup):
    """How streams are monitored. A flag overrides the settings file, and that the preset."""

    config: ConfigFlag = None
    preset: str | None = _detector("gpvs or pv-scada.", "NAME")
    method: str | None = _detector("robust (default) or paper.", "NAME")
    variables: str | None = _detector("Columns to monitor.", "A,B", name="--vars")
    exclude: str | None = _detector("Columns to leave out.", "A,B")
    skip: str | None = _detector("Start-up rows or time to ignore.", "N")
    baseline: str | None = _detector("Rows or time to learn from: 500, 5s, 7d.", "N")
    false_alarms: str | None = _detector(
        "Alarms a healthy stream may raise: 1/30d, 1/100000.", "RATE"
    )
    hold: str | None = _detector("Rows come only on change: make one this often.", "TIME")
    frame: str | None = _detector("Rows in a Fourier frame; 1 for raw rows.", "N")
    components: int | None = _detector("Fourier components to keep.", "N")
    window: str | None = _detector("Frames in the norm's window.", "N")
    step: str | None = _detector("Frames between scored windows.", "N")
    kernel: str | None = _detector("rbf, cauchy or matern.", "NAME")
    nu: float | None = _detector("The Matérn kernel's smoothness.", "X")
    kappa: float | None = _detector("The paper's limits: μ ± κσ̂.", "X")
    limit: str | None = _detector("default, or kde for a density quantile.", "NAME")
    no_scale: bool = _detector("Do not standardise features.", default=False)
    no_mean: bool = _detector("Drop the frame mean as a feature.", default=False)

    def policy(self) -> "Policy":
        from knm_cli.config import Config

        plain = "method skip baseline false_alarms hold frame components window step kernel nu"
        return Config.load(self.config).policy(
            self.preset,
            variables=split_names(self.variables),
            exclude=split_names(self.exclude),
            scale=False if self.no_scale else None,
            mean=False if self.no_mean else None,
            **{name: getattr(self, name) for name in (*plain.split(), "kappa", "limit")},
        )


@dataclass(frozen=True)
class OutputFlags(FlagGroup):
    """How events are printed."""

    json: bool = flag("One JSON object a line.", default=False)
    scores: bool = flag("Print every window's score.", default=False)
    days: bool = flag("Print each inverter's energy, day by day.", default=False)


def kafka_settings(config: Path | None, broker: str | None) -> "KafkaSettings":
    from knm_cli.config import Config
    from knm_schemas.kafka.settings import KafkaSettings

    return Config.load(config).section("kafka", KafkaSettings, brokers=broker)


@dataclass(frozen=True)
class StreamFilter(FlagGroup):
    """Which streams are shown. Each flag takes a name or a shell-style pattern."""

    plant: str | None = flag("Only this plant; * matches any.", "NAME")
    stream: str | None = flag("Only this stream.", "NAME")
    run: str | None = flag("Only this run: live, or a replay's.", "ID")

    def matches(self, event: "Event") -> bool:
        pairs = ((event.plant, self.plant), (event.stream, self.stream), (event.run, self.run))
        return all(
            wanted in (None, name) or fnmatchcase(name, wanted or "") for name, wanted in pairs
        )
