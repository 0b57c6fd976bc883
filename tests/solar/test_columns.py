"""Columns as portals and loggers name them."""

import pytest

from knm.config.policy import Policy
from knm.config.solar import SolarSettings
from knm.solar.columns import find_columns, is_weather, units_of


@pytest.mark.parametrize(
    ("power", "others"),
    [
        ("AC_POWER", "DC_POWER,DAILY_YIELD"),
        ("Pac", "Pdc1,Uac,Iac,E-Total"),
        ("p_ac_kw", "p_dc_kw,v_dc"),
        ("activePower", "reactivePower,powerFactor,apparentPower,ratedPower"),
        ("Potenza [W]", "Limite di potenza [W],Energia di oggi [kWh],Tensione griglia [V]"),
        ("Wirkleistung", "Blindleistung,Netzspannung"),
        ("Inverter output (kW)", "PV1 input power (kW),Load power (kW),Battery power"),
        ("solar_power", "solar_radiation,module_temp"),
        ("Energy Produced (Wh)", "Voltage,Total energy (kWh)"),
        ("value", "frequency"),
    ],
)
def test_the_power_is_found(power, others):
    names = (*others.split(","), power)
    assert names[find_columns(names, SolarSettings(), False).power] == power


@pytest.mark.parametrize(
    ("irradiance", "temperature", "others"),
    [
        ("IRRADIATION", "MODULE_TEMPERATURE", "AMBIENT_TEMPERATURE"),
        ("poa_global", "temp_air", "ghi,dni,dhi,wind_speed"),
        ("GHI", "Tamb", "DNI,DHI"),
        ("G (W/m2)", "T_mod", "logger_battery"),
        ("Einstrahlung", "Modultemperatur", "Umgebungstemperatur"),
        ("shortwave_radiation", "temperature_2m", "diffuse_radiation,cloud_cover"),
    ],
)
def test_the_weather_is_found(irradiance, temperature, others):
    names = (*others.split(","), temperature, irradiance)
    columns = find_columns(names, SolarSettings(), True)
    assert (names[columns.irradiance], names[columns.temperature]) == (irradiance, temperature)
    settings = Policy.of("pv-scada").for_stream("plant", "stream")
    assert is_weather(names, settings) and not is_weather((*names, "AC_POWER"), settings)


def test_named_columns_win():
    named = SolarSettings(power="b", irradiance="c", temperature="d")
    columns = find_columns(("AC_POWER", "b", "c", "d", "ghi"), named, False)
    assert (columns.monitored, columns.irradiance, columns.temperature) == ((1, 0), 2, 3)


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("AC Power [kW]", ("kW", "kWh")),
        ("p_mw", ("MW", "MWh")),
        ("Energy Produced (Wh)", ("Wh", "Wh")),
        ("AC_POWER", ("", "")),
    ],
)
def test_units_come_from_the_name(name, units):
    assert units_of(name) == units
