"""`knm report` on an archive whose figures are known."""

import csv
import io
from contextlib import closing

import pytest

from knm_schemas.archive.database import Archive
from knm_schemas.archive.incidents import incidents_of, read_alarms
from knm_schemas.archive.writer import write
from knm_schemas.kafka.topics import ensure_topics
from support.ledger import day, fault, roof
from support.wire import emit, knm, own_settings, refusal, write_config

TERMS = ("--price", 0.2, "--currency", "EUR", "--rating", 25, "--timezone", "Europe/Rome")


@pytest.fixture
def archived(tmp_path):
    """Gives the start of a command that reports on these events."""

    def store(*events):
        with closing(Archive(tmp_path / "archive.db")) as archive:
            write(archive, ((event, 1e9 + n) for n, event in enumerate(events)))
        return "report", "--archive", tmp_path / "archive.db"

    return store


def test_each_stream_and_period_adds_up(archive, place):
    write(archive, ((event, 0.0) for event in roof()))
    records = knm("report", "--archive", place, "--json", *TERMS).events
    assert [(each["stream"], each["period"]) for each in records] == [
        (stream, month) for stream in "abc" for month in ("2022-06", "2022-07")
    ]
    b, c = records[3], records[5]
    assert (b["plant"], b["unit"], b["energy"], b["expected_energy"]) == ("roof", "kWh", 237, 300)
    assert (b["lost"], b["remainder"], b["lost_money"]) == ({"string": 50, "outage": 10}, 3, 12)
    assert (b["availability"], b["performance_ratio"]) == pytest.approx((290 / 300, 237 / 375))
    assert (b["missing"], c["missing"]) == pytest.approx((0, 1 / 3))


def test_the_table_and_the_page_tell_the_owner_the_same(archived, tmp_path):
    command = (*archived(*roof()), *TERMS, "--from", "2022-07")
    knm(*command, "--html", tmp_path / "report.html")
    for text in (knm(*command).stdout, (tmp_path / "report.html").read_text("utf-8")):
        for words in (
            "1 July 2022 to 3 July 2022",
            "712 kWh",
            "89.0% of 800 expected",
            "96.25%",
            "16.00 EUR",
        ):
            assert words in text
        incidents = text.partition("Incidents")[2]
        assert incidents.count("all 3 inverters") == 1
        assert incidents.index("2022-07-02 08:00") < incidents.index("2022-07-01 11:00")
        assert "36 h" in incidents


def test_learning_days_and_other_units_are_told_and_never_mixed_in(archived):
    other = day("z", 0, {"outage": 90.0}, unit="AC·h")
    command = archived(
        day("a", 0, expected_energy=None), day("a", 1), other, day("b", 1, expected_energy=None)
    )
    a, b, z = knm(*command, "--json", "--price", 1).events
    assert (a["energy"], a["expected_energy"], a["learning_days"]) == (198, 199, 1)
    assert (b["expected_energy"], b["availability"], z["lost_money"]) == (None, None, None)
    assert "leave out z" in " ".join(knm(*command).stdout.split())


def test_a_replay_is_not_added_to_its_plant(archived):
    command = archived(day("a", 0, run="r1"), day("a", 0, {"snow": 1.0}, run="r2"))
    assert [each["lost"] for each in knm(*command, "--json").events] == [{"snow": 1}]
    archived(day("a", 0, {"snow": 2.0}), day("a", 0, run="r3"))
    assert [each["lost"] for each in knm(*command, "--json").events] == [{"snow": 2}]
    assert [each["lost"] for each in knm(*command, "--json", "--run", "r1").events] == [{}]


def test_settings_give_each_plant_its_terms_and_flags_win(archived, tmp_path):
    config = tmp_path / "knm.toml"
    config.write_text(
        '[report]\nprice = 1\nratings = {"*" = 10}\n'
        "[report.plant.roof]\nprice = 2\nratings = {a = 20}"
    )
    command = (
        *archived(day("a", 0, {"snow": 9.0}), day("a", 0, {"snow": 9.0}, plant="barn")),
        "--config",
        config,
        "--json",
    )
    found = {
        each["plant"]: (each["lost_money"], each["performance_ratio"])
        for each in knm(*command).events
    }
    assert found == {"roof": (18, 0.9), "barn": (9, 1.8)}
    assert {each["lost_money"] for each in knm(*command, "--price", 3).events} == {27}


def test_names_stay_text(archived, tmp_path):
    name = '=1+1"><script>'
    events = (
        day(name, 0, {name: 1.0}, plant=name),
        day(name, 1, plant=name),
        *fault(name, name, 1, 2, 1.0, plant=name),
    )
    command = (*archived(*events), "--period", "day", "--price", 1, "--currency", "<script>")
    first, _ = csv.DictReader(io.StringIO(knm(*command, "--csv").stdout))
    assert (first["plant"], first["period"], first[f"lost_{name}"]) == (
        f"'{name}",
        "2022-07-01",
        "1.0",
    )
    knm(*command, "--html", tmp_path / "report.html")
    assert "<script" not in (tmp_path / "report.html").read_text("utf-8").lower()


def test_only_alarms_of_one_event_are_joined(archive):
    events = [
        *fault("a", "outage", 9, 300, 1.0),
        *fault("b", "outage", 9.5, 11, 1.0),
        *fault("c", "outage", 50, 51, 4.0),
        *fault("d", "string", 9, None, 0.5),
        *fault("a", "snow", 400, 450, 3.0),
        *fault("b", "snow", 430, 500, 3.0),
        *fault("a", "snow", 600, 610, 1.0),
    ]
    write(archive, ((event, 0.0) for event in events))
    with archive.reading() as connection:
        found = incidents_of(read_alarms(connection, "roof", "live"), "kWh")
    assert [(each.cause, "".join(each.streams), each.energy_lost) for each in found] == [
        ("snow", "ab", 6),
        ("outage", "c", 4),
        ("outage", "ab", 2),
        ("snow", "a", 1),
        ("string", "d", 0.5),
    ]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--period week", "day, month or year"),
        ("--from 2022-13", "not a date"),
        ("--from 2023 --to 2022", "after"),
        ("--from 2023", "run from 2022-06-30 to 2022-07-03"),
        ("--plant barn", "no day of that plant"),
        ("--price -1", "price"),
        ("--rating a=big", "ratings"),
        ("--timezone Mars", "Europe/Rome"),
        ("--json --csv", "one of"),
        ("--html report.csv", ".html"),
    ],
)
def test_a_mistake_is_one_line(archived, flags, words):
    assert words in refusal(*archived(*roof()), *flags.split())


def test_with_a_broker_it_needs_no_console(kafka, tmp_path):
    settings = own_settings(kafka, partitions=2)
    ensure_topics(settings)
    emit(settings, *roof())
    assert "there is no archive" in refusal("report", "--archive", tmp_path / "none.db")
    config = write_config(tmp_path / "knm.toml", settings)
    command = ("report", "--config", config, "--json", "--period", "year")
    assert len(knm(*command).events) == 3
    emit(settings, day("d", 0))
    assert len(knm(*command).events) == 4
