"""The solar part of the step from format 1 to format 2.

Format 1 kept one table for each reference, and no past days. Each table becomes a model of the
new kind, which serves until a week of sound days can replace it.
"""

import math
from typing import Any

import numpy as np

Tree = dict[str, Any]

_BINS, _ROWS, _TERMS, _STATE_ROWS = 48, 76, 22, 13
_REFERENCES = {"its neighbours": ("mix", "\0median"), "the weather": ("weather", "\0sun")}


def member(old: Tree, detector: Tree | None, alarms: Tree) -> Tree:
    """The fields of a solar or weather stream."""
    readings, sensor = old["readings"], old["sensor"]
    new = {
        "readings": _readings(readings),
        "opened_ns": None if old["first_row"] is None else old["first_ns"],
        "last_ns": readings["last"] and readings["last"]["time_ns"],
        "silent_at_row": old["silent_at_row"],
        "told_counts": old["counts"],
    }
    if sensor:
        diary = sensor["diary"]
        new["sensor"] = {
            "history": _history(diary),
            "profile": _profile(diary),
            "stale": _stale(sensor["freeze"]),
            "nights": sensor["nights"],
        }
    if old["inverter"]:
        span_ns = readings["span_ns"]
        new["inverter"] = inverter(old["inverter"], detector, alarms) | {"span_ns": span_ns}
    return new


def inverter(old: Tree, detector: Tree | None, alarms: Tree) -> Tree:
    diary, lesson, watch = old["diary"], old["lesson"], old["watch"]
    outage = {"loss": _loss(old["outage"]["ledger"], alarms.get("outage"))}
    new = {
        "names": old["names"],
        "learning": None,
        "profile": _profile(diary),
        "sensor": old["sensor"],
        "nights": old["alignment"]["nights"],
        "sun_clock": {
            name: old["alignment"][name] for name in ("compared_ns", "usual_ns", "offset_ns")
        },
        "size": old["power_sum"] / old["level_sum"] if old["level_sum"] else 0.0,
        "night": old["night"],
        "rules": [
            _rule("no-values", valued_ns=old["valued_ns"]),
            _rule("flat-output", stale=_stale(old["freeze"])),
            _rule(
                "outage", **outage, held_hours=old["outage"]["held_ns"] / 3.6e12, produced=math.inf
            ),
        ],
    }
    if not (watch and detector):
        lesson = lesson or {"first_row": 0, "first_ns": 0, "days": 0, "steps_told": 0}
        learning = {name: lesson[name] for name in ("first_row", "first_ns", "days", "steps_told")}
        learning["readings"] = lesson.get("collector", {"seen": 0})["seen"]
        return new | {"learning": learning, "history": _history(diary)}
    model, shortfalls = detector["model"], watch["shortfalls"]
    columns = [old["names"].index(name) for name in model["layout"]["variables"]]
    chart = (model["paper"] or model["robust"])["chart"]
    cusums: Tree = {"mix": {}, "weather": {}}
    models, short_of, depth = {}, "", 0.0
    for reference, shortfall in shortfalls.items():
        name, source = _REFERENCES[reference]
        models[name], unit = _model(shortfall["response"], source)
        cusums[name] = {"scatter": models[name]["scatter"]}
        new |= {"sun_unit": unit} if name == "weather" else {}
        if shortfall["standing"] and not short_of:
            short_of, depth = name, max(-shortfall["recent"], 0.05)
    loss = _loss(watch["ledger"], alarms["change"]) if "change" in alarms else None
    new["rules"].append(
        _rule(
            "underperformance",
            loss=loss,
            cusums=cusums,
            short_of=short_of,
            shape={"depth": depth},
            recovery={"onset_depth": depth},
        )
    )
    return new | {
        "span_ns": detector["framer"]["period_ns"],
        "chart": {"norm_chart": chart, "columns": columns, "ranges": model["ranges"]},
        "models": models,
        "relations": _relations(watch["residuals"], len(old["names"]), diary["lasting_peak"]),
    }


def _rule(name: str, **fields: Any) -> Tree:
    return {"type": name, "version": 1, **fields}


def _readings(old: Tree) -> Tree:
    taken = [old["last"]] if old["last"] else []
    readings = [*taken, *old["waiting"]]
    width = max((len(each["values"]) for each in readings), default=0)
    values, open_slot = np.full((len(readings), width), np.nan), np.zeros((2, width))
    for row, each in zip(values, readings, strict=True):
        sums, open_slot = np.array(each["values"]), np.zeros((2, width))
        counts = np.array(each["rows"] or np.ones(len(sums)))
        row[: len(sums)] = sums / np.where(counts > 0, counts, np.nan)
        open_slot[:, : len(sums)] = sums, counts
    numbers, times_ns, due_ns = (
        np.array([each[name] for each in readings], np.int64)
        for name in ("row", "time_ns", "due_ns")
    )
    return {
        "span_ns": old["span_ns"],
        "rows": {"numbers": numbers, "times_ns": times_ns, "values": values},
        "due_ns": due_ns,
        "taken": len(taken),
        "open_slot": open_slot,
        "notices": old["notes"],
        "newest_ns": old["newest_ns"],
        "joins_ns": old["joins_ns"],
    }


def _history(diary: Tree) -> Tree:
    """The diary had each half hour's highest reading, for a week. That is close to its mean."""
    curves = np.full((_ROWS, _BINS), np.nan, np.float32)
    curves[: len(diary["days"])] = diary["days"]
    return {"curves": curves, "sound": ~np.isnan(curves).all(axis=1)}


def _profile(diary: Tree) -> Tree:
    return {
        "usual": diary["usual"],
        "best": diary["best"],
        "peak": diary["lasting_peak"],
        "usual_day": float(np.fmax(diary["usual"], 0).sum() / 2),
        "hours_seen": 24.0 * diary["days_closed"],
        "sunlike": diary["sunlike"],
    }


def _stale(freeze: Tree) -> Tree:
    kept = {name: freeze[name] for name in ("value", "since_ns", "repeats")}
    return kept | {"dark_hours": freeze["dark_ns"] / 3.6e12}


def _loss(ledger: Tree | None, alarm: Tree | None) -> Tree | None:
    """What it had cost before the upgrade is in no day's ledger, so it counts as booked."""
    if ledger is None:
        return None
    told = {"cause": alarm["cause"], "severity": alarm["severity"]} if alarm else {}
    return ledger | told | {"as_of_ns": ledger["told_ns"], "booked": max(ledger["lost"], 0.0)}


def _model(response: Tree, source: str) -> tuple[Tree, float]:
    """And the unit of its reference, since the irradiance is now taken in kW/m²."""
    offset, _, by_level, log_level, spread, hours, _, weight = response["table"]
    unit = 1000.0 if source == "\0sun" and log_level.max() > math.log(3) else 1.0
    gain, typical = response["gain"] * unit, np.exp(log_level) / unit
    top = gain * typical * np.exp(np.minimum(1.5 * spread, 1))
    # The slope in log(level) becomes one in the diffuse share of the light, about the usual level.
    # The share is format 2's own, so it must not follow a later change of the model.
    diffuse = 1 / np.sqrt(1 + (gain * typical / top / 0.35) ** 2)
    slope = -np.exp(offset) * by_level / (diffuse * (1 - diffuse**2))
    shift = np.exp(offset) - 1 - slope * diffuse
    least_clear = np.where(hours > 0.45, np.exp(-3 * spread), 1.0)
    model = {
        "references": [source],
        "weights": np.array([gain]),
        "precisions": np.ones(1),
        "typical": typical[:, None].copy(),
        "table": np.array([gain * typical * np.exp(offset), top, least_clear, shift, slope]),
        "knee": 0.0,
        "low_light": 0.0,
        "mismatch": float(np.abs(offset) @ weight),
        "scatter": max(response["wander"], 0.02),
        "days": 7,
    }
    return model, unit


def _relations(residuals: list[Tree], variables: int, peak: float) -> Tree | None:
    """The linear fits become the weights of the linear terms: 1, load, √load and warmth."""
    if variables < 2:
        return None
    weights, state = np.zeros((_TERMS, variables - 1)), np.zeros((_STATE_ROWS, variables - 1))
    state[1] = 1e30  # the tolerance of a variable that was not monitored
    for each in residuals[1:]:
        at = each["position"] - 1
        if each["gain"]:
            weights[1, at] = each["gain"] * peak
            state[:3, at] = each["gain"] * peak / 2, 0.25, 1.0
            continue
        (by_power, by_root, by_celsius, _), centres = each["weights"], each["centres"]
        level = (
            each["usual"]
            - by_power * centres[0]
            - by_root * centres[1]
            - by_celsius * (centres[2] - 25)
        )
        weights[:4, at] = level, by_power * peak, by_root * math.sqrt(peak), by_celsius * 25
        state[:4, at] = each["usual"], each["tolerance"], 0.0, each["recent"]
    return {
        "rating": peak,
        "inherited": True,
        "moments": np.zeros((2, _TERMS, _TERMS)),
        "products": np.zeros((2, _TERMS, variables - 1)),
        "weights": weights,
        "state": state,
        "seen": np.array([[-60.0, 120.0, 2.0], [np.inf, -np.inf, 0.0]]),
    }
