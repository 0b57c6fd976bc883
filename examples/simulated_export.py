"""Writes a simulated plant's portal export, inverters.csv and weather.csv, for the tutorial.

Four inverters report every 15 minutes for ten days. INV-2 loses a fifth of its output on the
ninth day, and INV-4 stops at 11:00 on the tenth.
"""

import numpy as np
import pandas as pd

random = np.random.default_rng(0)
times = pd.date_range("2024-06-10", "2024-06-19 14:00", freq="15min")
hours = times.hour + times.minute / 60

clear_sky = np.maximum(np.sin(np.pi * (hours.to_numpy() - 6) / 14), 0) ** 1.3
clouds = np.convolve(random.uniform(0.3, 1.2, len(times)), np.ones(5) / 5, mode="same")
irradiance = 1000 * clear_sky * np.minimum(clouds, 1)
temperature = 18 + 0.03 * irradiance + random.normal(0, 0.5, len(times))
per_kwp = irradiance / 1000 * (1 - 0.004 * (temperature - 25))

power = pd.DataFrame(
    {f"INV-{n}": 50 * per_kwp * random.normal(1, 0.01, len(times)) for n in (1, 2, 3, 4)}, times
)
power.loc["2024-06-18":, "INV-2"] *= 0.8
power.loc["2024-06-19 11:00":, "INV-4"] = 0

inverters = power.rename_axis(index="Date", columns="Inverter").stack().rename("AC Power (kW)")
weather = pd.DataFrame({"Irradiance (W/m2)": irradiance, "Module Temp (C)": temperature}, times)
spelling = {"sep": ";", "decimal": ",", "float_format": "%.2f", "date_format": "%d.%m.%Y %H:%M"}
inverters.reset_index().to_csv("inverters.csv", index=False, **spelling)
weather.to_csv("weather.csv", index_label="Date", **spelling)
