"""The settings of one stream's detector."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from knm.config.bounds import MAX_FRAME, MAX_WINDOW
from knm.config.lengths import Budget, Length
from knm.config.section import BudgetSetting, LengthSetting, Seconds, Section
from knm.config.solar import SolarSettings
from knm.methods.registry import METHODS

KernelName = Literal["rbf", "cauchy", "matern"]

_FREE_TO_CHANGE = (
    "skip",
    "baseline",
    "step",
    "kappa",
    "false_alarms",
    "reorder",
    "silence",
    "hold",
)


class Settings(Section):
    """How one stream is monitored. `docs/settings.md` describes each field."""

    method: str = "robust"
    variables: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    context: bool = False

    skip: LengthSetting = Length(0)
    baseline: LengthSetting | None = None  # 1,000 frames

    frame: LengthSetting = Length(1)
    overlap: float = Field(0.0, ge=0, le=0.95)
    components: int = Field(3, ge=1, le=16)
    mean: bool = True
    scale: bool = True

    kernel: KernelName = "cauchy"
    nu: float = Field(1.5, gt=0, le=1000)
    eigenvalues: int = Field(3, ge=1)
    window: LengthSetting = Length(100)
    step: LengthSetting = Length(1)

    limit: Literal["default", "kde"] = "default"
    kappa: float = Field(2.0, gt=0)
    false_alarms: BudgetSetting = Budget(1, Length(1_000_000))

    reorder: int = Field(2, ge=0, le=100)
    silence: LengthSetting | None = None
    hold: Seconds | None = None  # 0 also keeps a file from being taken for one of changes

    solar: SolarSettings | None = None

    def shaping_the_model(self, also_free: tuple[str, ...] = ()) -> dict[str, Any]:
        """The settings that a learned model depends on. The others can change under it.

        Defaults are left out, so that a setting added by a later release changes nothing.
        """
        free = {*_FREE_TO_CHANGE, *also_free, "solar"}
        shaping = self.model_dump(mode="json", exclude=free, exclude_defaults=True)
        return shaping | {"solar": self.solar.shaping_the_model()} if self.solar else shaping

    @property
    def hold_ns(self) -> int:
        return round((self.hold or 0) * 1e9)

    @field_validator("hold")
    @classmethod
    def _check_hold(cls, seconds: float | None) -> float | None:
        if seconds and not 10 <= seconds <= 3600:
            raise ValueError("give the time between rows, from 10s to 1h, or 0 for none")
        return seconds

    @field_validator("method")
    @classmethod
    def _check_method(cls, name: str) -> str:
        if name not in METHODS:
            raise ValueError(f"Input should be {' or '.join(map(repr, METHODS))}")
        return name

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        ranges = {"frame": (1, MAX_FRAME), "window": (2, MAX_WINDOW), "step": (1, 10**9)}
        for name in ("baseline", "frame", "window", "step", "silence"):
            length = getattr(self, name)
            if length is None:
                continue
            if length.amount <= 0:
                raise ValueError(f"{name} must be more than 0")
            if name in ranges and not length.is_duration:
                least, most = ranges[name]
                if not least <= length.amount <= most:
                    raise ValueError(f"{name} is {length}: it must be from {least} to {most:,}")
        if not self.frame.is_duration and 1 < self.frame.amount < 2 * self.components:
            raise ValueError(
                f"a frame of {self.frame} rows cannot hold {self.components} Fourier components: "
                f"use at least {2 * self.components} rows, or 1 for raw rows"
            )
        if self.variables is not None and not set(self.variables) - set(self.exclude):
            raise ValueError("no variable is left to monitor")
        return self
