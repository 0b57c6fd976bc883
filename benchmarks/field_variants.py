"""The Madrid plant with less to go by: fewer neighbours, less weather, coarser rows, and caps.

usage: field_variants.py FOLDER
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

FAULTS = Path(__file__).parents[1] / "examples/madrid_faults.csv"
TIME = "timestamp"


def capped(rows: pd.DataFrame, shares: np.ndarray) -> pd.DataFrame:
    """Each row is taken as three spells, which differ the more the less even the light is."""
    power = rows["P_AC [W]"].fillna(0)
    by_inverter = power.groupby(rows["inverter"], observed=True)
    cap = shares * by_inverter.transform("quantile", 0.999)
    bend = (power - (by_inverter.shift(1) + by_inverter.shift(-1)) / 2).abs().fillna(0)
    swing = np.minimum(1.5 * bend, 0.7 * power.abs())
    mean = sum(np.minimum(power + side * swing, cap) for side in (-1, 0, 1)) / 3
    left = (mean / power).fillna(1) * np.random.default_rng(0).normal(1, 0.001, len(rows))
    changed = {name: rows[name] * left for name in ("P_AC [W]", "I_DC [A]")}
    return rows.assign(**changed).drop(columns="E_Total [kWh]")


def variants(
    rows: pd.DataFrame, weather: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame | None]]:
    def only(*numbers: int) -> pd.DataFrame:
        return rows[rows["inverter"].isin([f"inv{each:02}" for each in numbers])]

    def hourly(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
        hours = table.assign(**{TIME: table[TIME].dt.floor("h")})
        return hours.groupby([TIME, *keys], observed=True).mean().reset_index()

    random, days = np.random.default_rng(0), (weather[TIME] - weather[TIME].min()).dt.days
    loose = weather["poa_irradiance"] * random.normal(1, 0.05, days.max() + 1)[days]
    yield "No weather", rows, None
    yield "No thermometer", rows, weather[[TIME, "poa_irradiance"]]
    yield "A sensor that errs by 5% each day", rows, weather.assign(poa_irradiance=loose)
    yield "Hourly means", hourly(rows, "inverter"), hourly(weather)
    yield "A tenth of the rows missing", rows[random.random(len(rows)) > 0.1], weather
    yield "inv13 beside four arrays in another plane", only(2, 3, 8, 11, 13), weather
    yield "inv06, which is shaded in winter, beside inv11", only(6, 11), weather
    yield "inv02 alone", only(2), weather
    day, hour = (rows[TIME] - rows[TIME].min()).dt.days.to_numpy(), rows[TIME].dt.hour.to_numpy()
    yield "Inverters that clip at 70% of their peak", capped(rows, np.array(0.7)), weather
    second_year = np.where(day > 365, 0.7, np.inf)
    yield "A cap at 70% from the second year on", capped(rows, second_year), weather
    weekends = np.where((day > 30) & (day % 7 < 2) & (hour >= 12) & (hour < 16), 0.3, np.inf)
    yield "A cap at 30% for four hours, twice a week", capped(rows, weekends), weather
    steps = np.select([hour < 11, hour < 13, hour < 15, hour < 17], [np.inf, 0.6, 0.3, 0.6], np.inf)
    steps = np.where((day > 30) & (day % 7 == 0), steps, np.inf)
    yield "Caps at 60, 30 and 60% for two hours each, once a week", capped(rows, steps), weather


def evaluate(rows: pd.DataFrame, weather: pd.DataFrame | None, folder: Path) -> dict[str, float]:
    rows.to_parquet(folder / "rows.parquet", index=False)
    command = [sys.executable, "-m", "knm_cli", "evaluate", "rows.parquet", "--field", "--json"]
    command += ["--preset", "pv-scada", "--stream", "inverter", "--timezone", "Europe/Madrid"]
    if weather is not None:
        weather.to_parquet(folder / "weather.parquet", index=False)
        command += ["--context", "weather.parquet"]
    faults = pd.read_csv(FAULTS)
    if len(faults := faults[faults["stream"].isin(rows["inverter"])]):
        faults.to_csv(folder / "faults.csv", index=False)
        command += ["--onsets", "faults.csv"]
    lines = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    return next(each for each in map(json.loads, lines.splitlines()) if each["type"] == "total")


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    tables = (
        pd.read_parquet(Path(sys.argv[1], f"{each}.parquet")) for each in ("inverters", "weather")
    )
    for name, rows, weather in variants(*tables):
        with tempfile.TemporaryDirectory() as folder:
            total = evaluate(rows, weather, Path(folder))
        pages = f"{total['pages_a_year']:.1f} | {total['idle_pages_a_year']:.1f}"
        print(f"| {name} | {pages} | {total['share_in_alarm']:.1%} |", flush=True)


if __name__ == "__main__":
    main()
