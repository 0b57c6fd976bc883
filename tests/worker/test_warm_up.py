"""A pause to compile would hold up every plant of a worker, so it compiles before it joins."""

import gc
import sys
from dataclasses import replace

from numba.core.registry import CPUDispatcher

from knm.api.warmup import warm_up
from knm.config.policy import Layer, Policy
from knm.messages import Command
from knm_replay.simulators import PvPlant, plant_messages
from knm_schemas.codec import Codec
from solar.plants import simulate
from support import ROOT
from support.processes import run
from worker.memory import Owner, Topics
from worker.traffic import POLICY, blocks, mixed, solar_run


def test_nothing_is_compiled_after_the_warm_up():
    # In a process of its own, since other tests compile too.
    result = run(sys.executable, "-m", "worker.test_warm_up", cwd=ROOT / "tests", timeout_s=600)
    assert result.stdout == "[]\n"


def compiled_late():
    kinds = {
        "single-rows": {},
        "rbf": {"kernel": "rbf", "limit": "kde"},
        "matern": {"kernel": "matern", "nu": 0.7, "method": "paper"},
        "overlapping": {"frame": 8, "overlap": 0.5, "baseline": 300},
    }
    policy = POLICY.then(Policy(Layer(values, stream=name) for name, values in kinds.items()))
    fast = Policy.of("gpvs")
    messages = mixed(
        *(blocks("a", name, size=1 if name == "single-rows" else 50) for name in kinds),
        plant_messages(PvPlant(0, "F2"), plant="b", run="r", rows=90_000, policy=fast),
        solar_run("c", "r"),
        sagging_voltage_and_a_gap(),
    )
    codec, topics = Codec(), Topics()
    log = [codec.decode_sample(codec.encode_sample(each)) for each in messages]
    warm_up()
    before = signatures()
    Owner(topics, policy).read(log, len(log) // 2).save()
    Owner(topics, policy).read(log)
    assert not topics.rejected
    assert {each.plant for each in topics.events("alarm")} == {"a", "b", "c", "plant"}
    return sorted(signatures() - before)


def sagging_voltage_and_a_gap():
    site = simulate(days=9, clearness=[0.9])
    for name in site.inverters:
        sags = site.during(name, (7, 0)) & (name == "inv1")
        site.streams[name].columns["dc_voltage"] = 600 - 60.0 * sags
    site.drop("inv2", (6, 8), (6, 16))
    settings = Policy.of("pv-scada", baseline="3d").to_tree()
    return [
        Command(id="settings", action="configure", payload=settings, plant="plant", run="r"),
        *(replace(block, run="r", replayed=True) for block in site.blocks()),
    ]


def signatures():
    return {
        f"{each.py_func.__qualname__}{signature}"
        for each in gc.get_objects()
        if type(each) is CPUDispatcher
        for signature in each.signatures
    }


if __name__ == "__main__":
    print(compiled_late())
