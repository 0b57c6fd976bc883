"""Runs `knm detect` on stretches of the real plants in `field`."""

import pandas as pd

from support.processes import run_knm

FLAGS = ("--preset", "pv-scada", "--json")


def madrid(
    knm_data,
    folder,
    begin,
    end,
    sensor=(1, "2100"),
    kind="fault",
    weather=True,
    streams=None,
    loss=None,
    gap=None,
    detached="2100",
):
    """`sensor` is a factor for the irradiance, and the date from which it holds.

    `loss` has some inverters, two dates, and the share that is left, or else four fifths.
    `gap` has no rows. From the date `detached` on, the modules' thermometer reads the air.
    """
    for name in ("inverters", "weather"):
        table = pd.read_parquet(knm_data / f"field/madrid/{name}.parquet")
        if name == "weather":
            table.loc[table["timestamp"] >= sensor[1], "poa_irradiance"] *= sensor[0]
            table.loc[table["timestamp"] >= detached, "module_temp"] = table["air_temp"]
        elif streams:
            table = table[table["inverter"].isin(streams)]
        if gap:
            table = table[~table["timestamp"].between(*gap)]
        if loss and name == "inverters":
            chosen = table["inverter"].isin(loss[0]) & table["timestamp"].between(*loss[1:3])
            table.loc[chosen, ["P_AC [W]", "I_DC [A]"]] *= (*loss, 0.8)[3]
        table[table["timestamp"].between(begin, end)].to_parquet(folder / f"{name}.parquet")
    files = (folder / "inverters.parquet", "--context", folder / "weather.parquet")
    files = files if weather else files[:1]
    flags = ("--stream", "inverter", "--timezone", "Europe/Madrid", *FLAGS)
    events = run_knm("detect", *files, *flags).events
    return [each for each in events if each["type"] == "alarm" and each["kind"] == kind]


def golden(knm_data, folder, begin, end):
    for name in ("power", "weather"):
        table = pd.read_csv(knm_data / f"field/golden/{name}.csv.gz")
        chosen = table.iloc[:, 0].between(begin, end)
        table[chosen].to_csv(folder / f"{name}.csv", index=False)
    files = (folder / "power.csv", "--context", folder / "weather.csv")
    return run_knm("detect", *files, *FLAGS).events


def date(alarm):
    return str(pd.Timestamp(alarm["time"], unit="s").date())
