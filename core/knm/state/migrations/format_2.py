"""From format 1 to format 2: typed components, plain names, and no copies of standing alarms."""

from typing import Any

from knm.state.migrations import format_2_solar as solar

Tree = dict[str, Any]

# Format 1 stored every setting that shaped a model. Format 2 leaves out these defaults.
_DEFAULTS: Tree = {
    "method": "robust",
    "variables": None,
    "exclude": [],
    "context": False,
    "frame": "1",
    "overlap": 0.0,
    "components": 3,
    "mean": True,
    "scale": True,
    "kernel": "cauchy",
    "nu": 1.5,
    "eigenvalues": 3,
    "window": "100",
    "limit": "default",
    "solar": None,
}
_SOLAR_DEFAULTS = {
    "power": None,
    "irradiance": None,
    "temperature": None,
    "temperature_coefficient": -0.004,
}


def stream(old: Tree) -> Tree:
    new = _changed(old, "solar", reporter="tracker", inlet="assembler", timeline="buffer")
    new["tracker"] = tracker(old["reporter"])
    new["silence"] = {"last": new.pop("last_silence"), "usual_ns": new.pop("usual_silence_ns")}
    new |= {"learned_with": _settings(old["learned_with"]), "detector": _detector(old["detector"])}
    if not (member := old["solar"]):
        return _typed("plain", new)
    new |= solar.member(member, old["detector"], new["tracker"]["standing"])
    new |= {"detector": None, "rate_unchecked": False}
    return _typed("weather" if old["state"] == "context" else "solar", new)


def tracker(old: Tree) -> Tree:
    standing = {
        key: alarm | {"cause": "outage" if key == "outage" else "change"}
        for key, alarm in old["standing"].items()
        if alarm["kind"] == "fault"
    }
    return old | {"standing": old["standing"] | standing}


def baseline(old: Tree) -> Tree:
    new = {"learned_with": _settings(old["learned_with"])}
    if "inverter" in old:
        return new | {"inverter": solar.inverter(old["inverter"], old["detector"], {})}
    return {**new, "detector": _detector(old["detector"])}


def _settings(old: Tree) -> Tree:
    new = _not_default(old, _DEFAULTS)
    return new | {"solar": _not_default(old["solar"], _SOLAR_DEFAULTS)} if old["solar"] else new


def _detector(old: Tree | None) -> Tree | None:
    if old is None:
        return None
    learning = old["learning"] and _changed(old["learning"], collector="sampler")
    return old | {"learning": learning, "model": old["model"] and _model(old["model"])}


def _model(old: Tree) -> Tree:
    new = _changed(old, "paper", "robust", frames_judged="frames_scored")
    if paper := old["paper"]:
        return new | {"method": _typed("paper", _changed(paper, "outside")), "rules": []}
    robust = _changed(old["robust"], "sensors", tracks="ewma", episode="debounce")
    robust["debounce"] = _changed(robust["debounce"], "standing")
    robust["calibration"] = _changed(robust["calibration"], pulls="clips")
    rules = [_typed("sensor-health", old["robust"]["sensors"])]
    return new | {"method": _typed("robust", robust), "rules": rules}


def _changed(tree: Tree, *dropped: str, **renamed: str) -> Tree:
    return {renamed.get(key, key): value for key, value in tree.items() if key not in dropped}


def _not_default(settings: Tree, defaults: Tree) -> Tree:
    return {name: value for name, value in settings.items() if value != defaults[name]}


def _typed(name: str, tree: Tree) -> Tree:
    return {"type": name, "version": 1, **tree}
