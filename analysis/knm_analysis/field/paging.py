"""How often a plant's history would have paged, and how often for nothing."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from knm_analysis.datasets import Dataset
from knm_analysis.field.healthy_days import DailyTable
from knm_analysis.field.history import Incident
from knm_analysis.tables import Record

_PETTY = 0.05  # of the median day


def paging_records(
    data: Dataset, days: DailyTable, incidents: Sequence[Incident], first_s: float
) -> Iterator[Record]:
    """Each page, each known fault, each inverter and the plant. Time counts from `first_s`."""
    faults = [each for each in incidents if each.kind == "fault" and each.stream in days.energy]
    scored = days.energy.index >= days.day_of(first_s)
    streams = []
    for name in days.energy:
        healthy, own = days.healthy[name] & scored, [each for each in faults if each.stream == name]
        paging, alarmed = pd.Series(False, healthy.index), pd.Series(False, healthy.index)
        pages = []
        for each in own:
            last = days.day_of(each.ended) if each.ended else healthy.index[-1]
            alarmed.loc[days.day_of(each.raised) : last] = True
            if each.paged is not None:
                paging.loc[days.day_of(each.paged) : last] = True
                if each.paged >= first_s:
                    idle = bool(healthy.loc[days.day_of(each.raised) : last].all())
                    pages.append(_page(data.plant, each, idle, days.median_day(each.stream)))
        yield from pages
        yield from _known_faults(data, str(name), own, days)
        streams.append(
            {
                "stream": name,
                "days": int((days.energy[name].notna() & scored).sum()),
                "healthy_days": int(healthy.sum()),
                "pages": len(pages),
                "idle_pages": sum(each["idle"] for each in pages),
                "petty_criticals": sum(each["petty"] for each in pages),
                "healthy_days_paged": int((healthy & paging).sum()),
                "healthy_days_in_alarm": int((healthy & alarmed).sum()),
            }
        )
    for counts in streams:
        yield {"type": "stream", "plant": data.plant, **counts, **_rates(counts)}
    total = {key: sum(each[key] for each in streams) for key in streams[0] if key != "stream"}
    sensor = sum(each.kind == "sensor" and (each.paged or 0) >= first_s for each in incidents)
    yield {
        "type": "total",
        "plant": data.plant,
        **total,
        **_rates(total),
        "sensor_warnings": sensor,
    }


def _page(plant: str, page: Incident, idle: bool, median_day: float) -> Record:
    cost = page.energy_lost / median_day
    return {
        "type": "page",
        "plant": plant,
        "stream": page.stream,
        "time": page.paged,
        "length_s": page.ended and page.ended - page.raised,
        "severity": page.severity,
        "cause": page.causes[-1],
        "median_days_lost": cost,
        "idle": idle,
        "petty": page.severity == "critical" and cost < _PETTY,
        "summary": page.summary,
    }


def _known_faults(
    data: Dataset, stream: str, incidents: Sequence[Incident], days: DailyTable
) -> Iterator[Record]:
    clock_s = data.streams[stream].clock_s
    edges = np.flatnonzero(np.diff(data.truth(stream), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        onset, end = float(clock_s[start]), float(clock_s[stop - 1])
        during = [each for each in incidents if each.raised <= end and (each.ended or end) >= onset]
        paged = [each.paged for each in during if each.paged is not None]
        costliest = max(during, key=lambda each: each.energy_lost, default=None)
        yield {
            "type": "fault",
            "plant": data.plant,
            "stream": stream,
            "time": onset,
            "time_to_page_s": max(min(paged) - onset, 0.0) if paged else None,
            "pages": len(paged),
            "cause": costliest and costliest.causes[-1],
            "energy_lost": sum(each.energy_lost for each in during),
        }


def _rates(counts: Record) -> Record:
    years, healthy = counts["days"] / 365.25, counts["healthy_days"]
    return {
        "inverter_years": years,
        **{
            f"{key}_a_year": counts[key] / years if years else None
            for key in ("pages", "idle_pages", "petty_criticals")
        },
        "share_paged": counts["healthy_days_paged"] / healthy if healthy else None,
        "share_in_alarm": counts["healthy_days_in_alarm"] / healthy if healthy else None,
    }
