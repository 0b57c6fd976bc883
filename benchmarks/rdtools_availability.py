"""Energy and availability of the Madrid plant, by `knm report` and by NREL's RdTools.

    pip install rdtools
    python benchmarks/rdtools_availability.py $KNM_DATA/field/madrid [--days report.jsonl]

The plant has no meter, so RdTools is given the sum of the inverters' power, and of their energy
counters. Its expected power is the irradiance, scaled to the plant. Two faults of the data are
mended for it: the sensor reads 9 W/m² at night, and one counter jumps by 7 MWh.
"""

import argparse
import io
import subprocess
import warnings
from pathlib import Path

import pandas as pd
from rdtools import energy_from_power
from rdtools.availability import AvailabilityAnalysis

_ZONE = "Europe/Madrid"
_REMOVED = "inv04"  # in July 2019. RdTools would count it as down ever after
_SNOW = slice("2021-01-07", "2021-01-19")
_ALL_DOWN = slice("2019-04-04", "2019-04-09")
_INV03_DOWN = slice("2018-12-05", "2019-02-18")
_LARGEST_STEP_KWH = 2_000  # of a counter, across the longest gap
_HOURS_A_ROW = 0.25


def knm_days(folder: Path, saved: Path | None) -> pd.DataFrame:
    """`saved` is the output of an earlier run of the same command."""
    files = (folder / "inverters.parquet", "--context", folder / "weather.parquet")
    flags = ("--stream", "inverter", "--timezone", _ZONE, "--period", "day", "--json")
    text = (
        saved.read_text()
        if saved
        else subprocess.check_output(["knm", "report", *files, *flags], text=True)
    )
    days = pd.read_json(io.StringIO(text), lines=True)
    days = days[days["stream"] != _REMOVED].reset_index(drop=True)
    lost = pd.DataFrame(days["lost"].tolist()).reindex(columns=["outage", "late-start", "snow"])
    days = days.join(lost.fillna(0.0)).set_index(pd.to_datetime(days["period"])).sort_index()
    return days.assign(unavailable=days["outage"] + days["late-start"])


def run_rdtools(folder: Path) -> tuple[AvailabilityAnalysis, pd.DataFrame, pd.DataFrame]:
    """The analysis, and each inverter's power in kW and its counter's steps in kWh."""
    rows = pd.read_parquet(folder / "inverters.parquet").query("inverter != @_REMOVED")
    clock = pd.date_range(rows["timestamp"].min(), rows["timestamp"].max(), freq="15min")
    power, counters = (
        rows.pivot_table(index="timestamp", columns="inverter", values=name).reindex(clock)
        for name in ("P_AC [W]", "E_Total [kWh]")
    )
    power /= 1000
    weather = pd.read_parquet(folder / "weather.parquet").groupby("timestamp").mean()
    light = weather["poa_irradiance"].reindex(clock)
    power = power.mask(power.isna() & (light < 20).to_numpy()[:, None], 0.0)  # asleep, not missing
    system = power.sum(axis=1, min_count=1)
    # RdTools divides by the expected energy of an outage, so that must not be zero.
    expected = light.mask(light < 20, 1e-3) * (system / light)[light > 400].median()
    steps = counters.where(counters > 0).cummax().ffill().diff()
    steps = steps.where(steps < _LARGEST_STEP_KWH, 0.0)
    counted = steps.sum(axis=1).cumsum().where(system.notna())
    analysis = AvailabilityAnalysis(system, power, counted, expected)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        analysis.run()
    return analysis, power, steps


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare knm's ledger with RdTools.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", type=Path)
    arguments = parser.parse_args()
    days = knm_days(arguments.folder, arguments.days)
    analysis, power, steps = run_rdtools(arguments.folder)

    totals = analysis.results.sum()
    theirs, ours = totals["lost_production"], days["unavailable"].sum()
    situations = pd.Series("Days with every reading", power.resample("D").size().index)
    situations[power.isna().any(axis=1).resample("D").max()] = "Days with readings missing"
    situations[_INV03_DOWN] = "inv03's outage, 2018-12-05 to 2019-02-18"
    situations[_ALL_DOWN] = "The plant's outage, 2019-04-04 to 04-09"
    situations[_SNOW] = "The snowstorm, 2021-01-07 to 01-19"
    by_situation = (
        (analysis.loss_total * _HOURS_A_ROW).resample("D").sum().groupby(situations).sum()
    )
    own = days["unavailable"].groupby(level=0).sum().groupby(situations).sum()

    def row(name: str, knm: float, rdtools: float, form: str = ",.0f") -> None:
        print(f"| {name} | {knm:{form}} | {rdtools:{form}} |")

    print("| | knm | RdTools |\n|---|---|---|")
    integrated = sum(energy_from_power(power[name].fillna(0.0)).sum() for name in power)
    row("Energy from power, kWh", days["energy"].sum(), integrated)
    row("Energy as reported, kWh", days["energy"].sum(), totals["actual_production"])
    availability = 1 - theirs / (theirs + totals["actual_production"])
    row(
        "Availability",
        1 - ours / days["expected_energy"].fillna(days["energy"]).sum(),
        availability,
        ".2%",
    )
    row("Unavailable, kWh", ours, theirs)
    for name, lost in by_situation.items():
        row(f"– {name}", own[name], lost)
    # No inverter gives 2 kWh between two readings.
    in_gaps = steps.where(steps > 2).sum().sum()
    print(f"\nThe counters rose by {steps.sum().sum():,.0f} kWh, {in_gaps:,.0f} of it across gaps.")
    print(f"knm books {days.loc[_SNOW, 'snow'].sum():,.0f} kWh of the storm as snow.")


if __name__ == "__main__":
    main()
