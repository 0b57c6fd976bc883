"""Flags that several commands share.

A command names a `FlagGroup` dataclass as a parameter's type, and `expand_groups` turns each of
its fields into a flag. Nothing heavy is imported here, so that `--help` stays quick.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from knm.config.policy import Policy


@dataclass(frozen=True)
class FlagGroup:
    """Base of the dataclasses whose fields are flags."""


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer needs it: with one parameter for each field of its flag groups."""
    groups: dict[str, type[FlagGroup]] = {}
    parameters: dict[str, inspect.Parameter] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        kind = parameter.annotation
        if isinstance(kind, type) and issubclass(kind, FlagGroup):
            groups[name] = kind
            parameters |= inspect.signature(kind).parameters
        else:
            parameters[name] = parameter
    own = set(inspect.signature(command).parameters) - set(groups)

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        built = {
            name: group(**{field.name: given[field.name] for field in fields(group)})
            for name, group in groups.items()
        }
        command(**{name: given[name] for name in own}, **built)

    flat = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters.values()]
    expanded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in flat}
    return expanded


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


BaselineFromFlag = Annotated[
    Path | None,
    typer.Option(
        "--baseline-from",
        metavar="FILE",
        help="Learn from this healthy recording, or use this saved baseline.",
        rich_help_panel="Detector",
    ),
]


def _detector(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="Detector")


@dataclass(frozen=True)
class DetectorFlags(FlagGroup):
    """How streams are monitored. A flag overrides the settings file, and that the preset."""

    config: ConfigFlag = None
    preset: Annotated[str | None, _detector("--preset", "gpvs or pv-scada.", "NAME")] = None
    method: Annotated[str | None, _detector("--method", "robust (default) or paper.", "NAME")] = (
        None
    )
    variables: Annotated[str | None, _detector("--vars", "Columns to monitor.", "A,B")] = None
    exclude: Annotated[str | None, _detector("--exclude", "Columns to leave out.", "A,B")] = None
    skip: Annotated[str | None, _detector("--skip", "Start-up rows or time to ignore.", "N")] = None
    baseline: Annotated[
        str | None, _detector("--baseline", "Rows or time to learn from: 500, 5s, 7d.", "N")
    ] = None
    false_alarms: Annotated[
        str | None,
        _detector("--false-alarms", "Alarms a healthy stream may raise: 1/30d, 1/100000.", "RATE"),
    ] = None
    frame: Annotated[
        str | None, _detector("--frame", "Rows in a Fourier frame; 1 for raw rows.", "N")
    ] = None
    components: Annotated[
        int | None, _detector("--components", "Fourier components to keep.", "N")
    ] = None
    window: Annotated[str | None, _detector("--window", "Frames in the norm's window.", "N")] = None
    step: Annotated[str | None, _detector("--step", "Frames between scored windows.", "N")] = None
    kernel: Annotated[str | None, _detector("--kernel", "rbf, cauchy or matern.", "NAME")] = None
    nu: Annotated[float | None, _detector("--nu", "The Matérn kernel's smoothness.", "X")] = None
    kappa: Annotated[float | None, _detector("--kappa", "The paper's limits: μ ± κσ̂.", "X")] = None
    limit: Annotated[
        str | None, _detector("--limit", "default, or kde for a density quantile.", "NAME")
    ] = None
    no_scale: Annotated[bool, _detector("--no-scale", "Do not standardise features.")] = False
    no_mean: Annotated[bool, _detector("--no-mean", "Drop the frame mean as a feature.")] = False

    def policy(self) -> "Policy":
        from knm_cli.config import Config

        plain = (
            "method skip baseline false_alarms frame components window step kernel nu kappa limit"
        )
        return Config.load(self.config).policy(
            self.preset,
            variables=split_names(self.variables),
            exclude=split_names(self.exclude),
            scale=False if self.no_scale else None,
            mean=False if self.no_mean else None,
            **{name: getattr(self, name) for name in plain.split()},
        )


@dataclass(frozen=True)
class OutputFlags(FlagGroup):
    """How events are printed."""

    json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False
    scores: Annotated[bool, typer.Option("--scores", help="Print every window's score.")] = False
