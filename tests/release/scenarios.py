"""Seeded, simulated inputs, and what the release makes of them.

`record` runs this file on the release, so its imports are the release's: never rename them.
"""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from knm.policy import Policy
from recordings import Recording, load, path_of, thinned

from knm.messages import Block, Command, EndOfRun
from knm_cli.baselines import saved_baselines
from knm_cli.config import Config
from knm_schemas.codec import Codec
from knm_schemas.kafka.topics import message_key
from solar.plants import MIDNIGHT, simulate
from support.processes import run_knm
from worker.memory import Owner, Topics, ticks

ROBUST = "[detector]\nbaseline = 300\nwindow = 20\n"
PAPER = ROBUST + 'method = "paper"\nkappa = 4\n'
FRAMES = "[detector]\nbaseline = 2400\nwindow = 20\nframe = 16\ncomponents = 2\n"
SOLAR = 'preset = "pv-scada"\n[detector]\nbaseline = "3d"\nsilence = "3h"\n'
FAR_FUTURE_S = 4e9


def coarse(values):
    """To ten binary places, which compresses well."""
    return np.round(values * 1024) / 1024


def noise(seed, rows=1000, fault=(500, 700)):
    """Three correlated variables, of which the first is far off during `fault`."""
    mixing = np.array([[1, 0.5, 0], [0, 1, 0.3], [0, 0, 1]])
    values = np.random.default_rng(seed).normal(size=(rows, 3)) @ mixing + [140, 5, 50]
    values[slice(*fault), 0] += 8
    return values


def waves(seed):
    values = noise(seed, 4800, (0, 0))
    wave = np.sin(2 * np.pi * np.arange(len(values)) / 16)
    values[:, 1] += 4 * wave
    values[3200:4000, 1] += 4 * wave[3200:4000]
    return values


def blocks(values, seconds=None, size=20, stream="inv1"):
    seconds = np.arange(len(values)) if seconds is None else seconds
    return [
        Block(
            plant="plant",
            stream=stream,
            names=("Vdc", "Ipv", "If"),
            times_ns=(MIDNIGHT + seconds[start : start + size]) * 10**9,
            values=coarse(values[start : start + size]),
            sequence=number,
        )
        for number, start in enumerate(range(0, len(values), size))
    ]


def command(action, stream="inv1", **fields):
    return Command(
        id=action, action=action, plant="plant", stream=stream, issued_by="ana", **fields
    )


def inserted(messages, additions):
    messages = list(messages)
    for index in sorted(additions, reverse=True):
        messages.insert(index, additions[index])
    return messages


def replayed(messages):
    end = EndOfRun(plant="plant", run="replay")
    marked = (replace(m, replayed=True) if isinstance(m, Block) else m for m in messages)
    return [*(replace(each, run=end.run) for each in marked), end]


def commanded():
    commands = {
        27: command("mute", until=FAR_FUTURE_S),
        29: command("acknowledge"),
        31: command("unmute"),
        35: command("accept"),
        60: command("relearn"),
        95: command("retire"),
    }
    values = noise(5, 2000, (500, 2000))
    values[1700:, 2] -= 8
    return inserted(blocks(values), commands)


def untidy_times():
    """A gap of an hour, swapped, repeated and late rows, a lost block and a repeated one."""
    seconds = np.arange(1000)
    seconds[400:] += 3600
    seconds[[330, 331]] = seconds[[331, 330]]
    seconds[350], seconds[370] = seconds[349], seconds[310]
    messages = blocks(noise(3), seconds)
    return [*messages[:22], *messages[23:41], *messages[40:]]


def bad_values():
    values = noise(4, 2000, (1700, 1850))
    values[::37, 2] = np.nan
    values[400:600, 1] = np.nan
    values[800:1000] = np.nan
    values[1200:1450, 2] = values[1200, 2]
    return values


def drifting():
    values = noise(2, 5000, (4600, 4800))
    values[:, 1] += np.arange(5000) / 1000
    return values


def site(seed, *, outage=None, loss=None, days=7, **options):
    plant = simulate(seed, days=days, clearness=[0.9, 0.6, 0.8], **options)
    if outage:
        plant.scale("inv1", 0, *outage)
    if loss:
        plant.scale("inv2", 0.75, *loss)
    return plant


def solar_blocks(plant):
    return [replace(each, values=coarse(each.values)) for each in plant.blocks()]


def faulty_site(seed, **options):
    return site(seed, outage=((4, 9), (4, 15)), loss=((4, 0), (6, 0)), days=8, **options)


def untidy_site():
    plant = site(4, days=8)
    plant.freeze("inv1", (4, 9), (4, 16))
    plant.drop("inv2", (5, 7), (5, 15))
    for values in plant.streams["inv3"].columns.values():
        values[plant.during("inv3", (6, 7), (6, 15))] = np.nan
    return plant


def event_cases():
    yield "robust-raw", ROBUST, blocks(noise(0))
    yield "robust-defaults", "", blocks(noise(1, 2000, (1400, 1600)), size=100)
    yield "robust-frames", FRAMES, blocks(waves(1), size=100)
    yield "robust-drift", ROBUST, blocks(drifting(), size=100)
    yield "robust-gaps", ROBUST, untidy_times()
    yield "robust-missing-and-stuck", ROBUST, blocks(bad_values())
    yield "robust-commands", ROBUST, commanded()
    yield "paper-raw", PAPER, blocks(noise(0))
    yield "paper-frames", FRAMES + 'method = "paper"\n', blocks(waves(1), size=100)
    yield "paper-matern-kde", PAPER + 'kernel = "matern"\nlimit = "kde"\n', blocks(noise(1))
    yield "paper-rbf-step", PAPER + 'kernel = "rbf"\nstep = 3\n', blocks(noise(2))
    yield "paper-gaps", PAPER, untidy_times()
    yield "paper-commands", PAPER, commanded()
    yield "solar-weather", SOLAR, solar_blocks(faulty_site(0))
    yield "solar-peers", SOLAR, solar_blocks(faulty_site(1, weather=False))
    alone = site(2, outage=((4, 9), (4, 15)), inverters=1, weather=False)
    yield "solar-alone", SOLAR, solar_blocks(alone)
    yield "solar-more-variables", SOLAR, solar_blocks(faulty_site(3, more=True))
    yield "solar-gaps-and-stuck", SOLAR, solar_blocks(untidy_site())
    yield "solar-paper", SOLAR + 'method = "paper"\n', solar_blocks(faulty_site(5))


def cut(messages, index, *between):
    return [*messages[:index], *between], messages[index:]


def cut_site(plant, day, hour):
    messages = solar_blocks(plant)
    at_ns = plant.at(day, hour) * 1e9
    return cut(messages, next(n for n, each in enumerate(messages) if each.times_ns[0] >= at_ns))


def state_cases():
    """The settings, and the messages before and after the checkpoint."""
    plain = blocks(noise(0))
    yield "robust-learning", ROBUST, *cut(plain, 8)
    yield "robust-muted", ROBUST, *cut(plain, 29, command("mute", until=FAR_FUTURE_S))
    yield "robust-acknowledged", ROBUST, *cut(plain, 29, command("acknowledge"))
    yield "robust-silent", ROBUST + 'silence = "60s"\n', *cut(plain, 20, *ticks(0, 200))
    yield "robust-frames", FRAMES, *cut(blocks(waves(1), size=100), 37)
    yield "robust-drift", ROBUST, *cut(blocks(drifting(), size=100), 30)
    yield "robust-missing", ROBUST, *cut(blocks(bad_values()), 48)
    yield "robust-stuck", ROBUST, *cut(blocks(bad_values()), 71)

    # Row 579 comes after the checkpoint, and the two rows that overtook it wait.
    order = np.arange(1000)
    order[579:582] = 580, 581, 579
    yield "robust-waiting-rows", ROBUST, *cut(blocks(noise(0)[order], order, size=7), 83)
    # The first row after a gap waits until later ones show that its clock is right.
    seconds = np.arange(1000) + 3600 * (np.arange(1000) >= 579)
    yield "robust-gap", ROBUST, *cut(blocks(noise(0), seconds), 29)

    short = blocks(noise(0), size=10)
    own = Policy.of(baseline=300, window=20, method="paper", kappa=4).to_tree()
    yield "paper-replay", "", *cut(replayed([command("configure", None, payload=own), *short]), 52)
    yield "paper-learning", PAPER, *cut(plain, 8)
    yield "paper-fault", PAPER, *cut(short, 51)
    yield "solar-learning", SOLAR, *cut_site(faulty_site(0), 1, 13)
    yield "solar-outage", SOLAR, *cut_site(site(1, outage=((4, 9), (4, 15))), 4, 12)
    yield "solar-loss", SOLAR, *cut_site(site(2, loss=((4, 0), (6, 0)), days=8), 5, 12)
    yield "solar-night", SOLAR, *cut_site(site(3, outage=((4, 9), (5, 12)), weather=False), 5, 1)
    late = site(4, outage=((4, 9), (4, 15)))
    late.drop("weather", (4, 11), (4, 13))
    yield "solar-waiting-rows", SOLAR, *cut_site(late, 4, 12)


def lines(topics):
    return thinned(
        line | {"serial": serial}
        for (_, _, serial), event in topics.received
        for line in (event.to_dicts() if event.type == "scores" else [event.to_dict()])
    )


def record_run(settings, before, after, folder):
    """With no messages `before`, there is no checkpoint."""
    recording, topics, log = Recording(), Topics(), []
    recording.add("knm.toml", settings.encode())
    policy = Config.load(recording.write_part("knm.toml", folder)).policy()
    if not isinstance(after[-1], EndOfRun):  # a live run has no end, and this brings last statuses
        after = [*after, command("retire", None)]
    for part, messages in (("before", before), ("after", after)):
        if not messages:
            continue
        for message in messages:
            data = Codec().encode_sample(message)
            recording.add(f"samples-{part}", data, message_key(message))
            log.append(Codec().decode_sample(data)[0])
        Owner(topics, policy).read(log).save()
        assert not topics.rejected
        for line in lines(topics):
            recording.add(f"events-{part}", json.dumps(line).encode())
        topics.received.clear()
        if part == "before":
            for key, value in topics.state.items():
                recording.add("state", value, key)
    return recording


def as_csv(messages):
    """One table, with the weather in each inverter's own rows."""
    weather, rows = {}, []
    for block in sorted(messages, key=lambda each: not each.context):
        for time_ns, values in zip(block.times_ns.tolist(), block.values.tolist(), strict=True):
            cells = dict(zip(block.names, values, strict=True))
            if block.context:
                weather[time_ns] = cells
            else:
                stamp = f"{np.datetime64(time_ns // 10**9, 's')}Z"
                rows.append(
                    {"time": stamp, "device": block.stream} | cells | weather.get(time_ns, {})
                )
    rows.sort(key=lambda row: row["time"])
    table = [rows[0].keys(), *(row.values() for row in rows)]
    return "".join(",".join(map(str, row)) + "\n" for row in table).encode()


def baseline_cases():
    """The settings, healthy rows, and later rows with a fault."""
    healthy, later = blocks(noise(7, 400, (0, 0))), blocks(noise(8, 500, (200, 350)))
    yield "robust", ROBUST, healthy, later
    yield "paper", PAPER, healthy, later
    messages = solar_blocks(site(6, outage=((5, 9), (5, 15)), loss=((5, 0), (7, 0)), days=9))
    split_ns = messages[0].times_ns[0] + 4 * 86_400 * 10**9
    healthy = [each for each in messages if each.times_ns[0] < split_ns]
    yield "solar", SOLAR, healthy, messages[len(healthy) :]


def record_baseline(settings, healthy, later, folder):
    """The file, a back-test with it, and its `load-baseline` commands ahead of the same rows."""
    (folder / "knm.toml").write_text(settings)
    (folder / "healthy.csv").write_bytes(as_csv(healthy))
    (folder / "later.csv").write_bytes(as_csv(later))
    flags = ("--config", "knm.toml", "--stream", "device")
    run_knm("baseline", "save", "healthy.csv", "saved.baseline", *flags, cwd=folder)
    loads = [
        replace(command("load-baseline", stream, payload=tree), id=f"load-{stream}")
        for stream, tree in saved_baselines(folder / "saved.baseline").items()
    ]
    recording = record_run(settings, [], [*loads, *later], folder)
    for name in ("saved.baseline", "later.csv"):
        recording.add(name, (folder / name).read_bytes())
    flags += ("--baseline-from", "saved.baseline", "--json", "--scores")
    for line in thinned(run_knm("detect", "later.csv", *flags, cwd=folder).events):
        recording.add("events-detect", json.dumps(line).encode())
    return recording


FLEET = f"""{ROBUST}
[[override]]
stream = "paper"
method = "paper"
kappa = 4

[[override]]
plant = "field"
baseline = "3d"
window = 32
false_alarms = "1/90d"
silence = "3h"
solar = {{ lateness = "30min" }}
"""


def record_fleet(folder):
    """The inputs of the test on Kafka: two plants, whose alarms stand at the upgrade."""
    saved = load("baseline-robust").write_part("saved.baseline", folder)
    (tree,) = saved_baselines(saved).values()
    solar = cut_site(site(0, outage=((5, 9), (5, 15)), loss=((4, 0), (6, 0)), days=8), 5, 12)
    streams = [
        [[replace(each, plant="field") for each in part] for part in solar],
        cut(blocks(noise(0), stream="muted"), 29, command("mute", "muted", until=FAR_FUTURE_S)),
        cut(blocks(noise(1), stream="seen"), 29, command("acknowledge", "seen")),
        cut(blocks(noise(0), size=10, stream="paper"), 51),
        cut(blocks(noise(8, 500, (200, 350)), stream="in-control"), 2),
        cut(blocks(noise(9, 500, (200, 350)), stream="in-samples"), 2),
    ]
    before, after = ([each for parts in streams for each in parts[n]] for n in (0, 1))
    loads = [
        replace(command("load-baseline", name, payload=tree), id=name)
        for name in ("in-samples", "in-control")
    ]
    ending = replace(command("retire", None), plant="field")
    recording = record_run(FLEET, before, [*loads, *after, ending], folder)
    left, _, *recording.parts["samples-after"] = recording.parts["samples-after"]
    recording.parts["samples-left"] = [left]
    recording.add("saved.baseline", saved.read_bytes())
    del recording.parts["state"]
    return recording


def main():
    jobs = [
        (f"events-{name}", record_run, (settings, [], replayed(messages)))
        for name, settings, messages in event_cases()
    ]
    jobs += [(f"state-{name}", record_run, case) for name, *case in state_cases()]
    jobs += [(f"baseline-{name}", record_baseline, case) for name, *case in baseline_cases()]
    for name, record, case in [*jobs, ("fleet-inputs", record_fleet, ())]:
        if not path_of(name).exists():
            with tempfile.TemporaryDirectory() as folder:
                record(*case, Path(folder)).save(name)
            print(f"Wrote {path_of(name)}")


if __name__ == "__main__":
    main()
