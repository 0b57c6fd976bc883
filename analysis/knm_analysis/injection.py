"""Puts a fault of a chosen size into a healthy recording."""

import re
from dataclasses import dataclass, replace

import numpy as np

from knm.arrays import Floats
from knm.errors import DataError, SettingsError
from knm_analysis.datasets import Dataset
from knm_replay.files.parsing.names import find_name, listed_names

_SIZE = re.compile(r"([+-]?(?:\d{1,15}\.?\d*|\.\d+))(sd|%|)|stuck")


@dataclass(frozen=True)
class Injection:
    """A lasting change to some variables: in their unit, in `sd`, in `%`, or `stuck`."""

    variables: tuple[str, ...]
    size: str

    def __str__(self) -> str:
        return f"{','.join(self.variables)}={self.size}"

    def into(self, data: Dataset, stream: str, onset: int) -> Dataset:
        """The dataset with this fault in one stream, from row `onset` to the end."""
        series = data.streams[stream]
        changed = {}
        for variable in self.variables:
            column = find_name(variable, series.names)
            if column is None:
                raise DataError(
                    f"{stream}: --inject names {variable!r}, and the monitored variables are "
                    f"{listed_names(series.names)}"
                )
            changed[series.names[column]] = self._changed(series.values[:, column], onset)
        blocks, start = [], 0
        for block in data.blocks:
            if block.stream == stream:
                values = np.array(block.values, dtype=np.float64)
                for name in changed.keys() & block.names:
                    values[:, block.names.index(name)] = changed[name][start : start + len(values)]
                block, start = replace(block, values=values), start + len(values)
            blocks.append(block)
        faulty = data.truth(stream) | (np.arange(len(series)) >= onset)
        return Dataset(data.plant, blocks, data.faulty | {stream: faulty})

    def _changed(self, values: Floats, onset: int) -> Floats:
        before = values[:onset][np.isfinite(values[:onset])]
        if not len(before):
            raise DataError(f"{self} needs values before the fault: give a later --inject-at")
        match = _SIZE.fullmatch(self.size)
        assert match is not None
        changed = values.copy()
        if self.size == "stuck":
            changed[onset:] = before[-1]
        elif match[2] == "%":
            changed[onset:] *= 1 + float(match[1]) / 100
        else:
            changed[onset:] += float(match[1]) * (before.std() if match[2] == "sd" else 1)
        return changed


def parse_injections(text: str) -> list[Injection]:
    """`Vdc=+1sd,+2sd` is two faults, and `AC,DC=-15%` is one fault in two variables."""
    names, _, sizes = text.rpartition("=")
    variables = tuple(name.strip() for name in names.split(",") if name.strip())
    each = [size.strip().lower() for size in sizes.split(",")]
    if not variables or not all(map(_SIZE.fullmatch, each)):
        raise SettingsError(
            f"{text!r} is not a fault to inject: give variables and sizes, "
            "as in Vdc=+1sd,+2sd or Vdc=-0.5 or AC,DC=-15% or Vdc=stuck"
        )
    return [Injection(variables, size) for size in each]
