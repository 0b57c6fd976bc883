"""The archive on SQLite and on PostgreSQL."""

import math
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from console.rig import console_process, running_console
from knm.errors import SettingsError
from knm.messages import Command
from knm_schemas.archive import tables
from knm_schemas.archive.database import VERSION, VERSION_TABLE, Archive, ArchiveError
from knm_schemas.archive.follower import ArchiveFollower
from knm_schemas.archive.incidents import read_alarms
from knm_schemas.archive.writer import write
from knm_schemas.kafka.topics import ensure_topics
from support import ROOT
from support.ledger import HOUR, JULY_1, day, fault, roof
from support.waiting import wait_until
from support.wire import emit, own_settings, write_config


def store(archive, *items, at=1e9):
    write(archive, ((item, at) for item in items))


def contents(archive, *names):
    with archive.reading() as connection:
        chosen = [tables.metadata.tables[name] for name in names or tables.metadata.tables]
        return {
            t.name: connection.execute(t.select().order_by(*t.primary_key)).all() for t in chosen
        }


def alarms_of(archive):
    with archive.reading() as connection:
        return read_alarms(connection, "roof", "live")


def test_the_migrations_give_the_tables_that_the_code_and_the_manual_name(archive):
    with archive.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, tables.metadata) == []
        assert context.get_current_revision() == VERSION
    manual = (ROOT / "docs/archive.md").read_text("utf-8")
    names = {name for t in tables.metadata.tables.values() for name in (t.name, *t.c.keys())}
    assert names <= set(re.findall(r"`(\w+)`", manual))


def test_the_manuals_query_runs(archive):
    store(archive, *roof())
    (query,) = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/archive.md").read_text("utf-8"), re.S)
    with archive.reading() as connection:
        assert connection.execute(sa.text(query)).first() == ("roof", "b", "string", 50.0)


def test_an_archive_from_a_newer_release_is_refused(archive, place):
    with archive.writing() as connection:
        connection.exec_driver_sql(f"UPDATE {VERSION_TABLE} SET version_num = '99'")
    with closing(Archive(place)) as again, pytest.raises(ArchiveError, match=r"99.*upgrade knm"):
        again.migrate()


def test_repeats_and_a_second_writer_change_nothing(archive, place, tmp_path):
    events = roof()
    with closing(Archive(tmp_path / "once.db")) as once:
        store(once, *events)
        expected = contents(once)

    def write_all(size):
        with closing(Archive(place)) as own:
            for start in range(0, len(events), size):
                store(own, *events[max(0, start - 3) : start + size])

    with ThreadPoolExecutor() as pool:
        list(pool.map(write_all, (2, 5, 100)))
    store(archive, *events[:-1])
    assert contents(archive) == expected


def test_an_alarm_is_one_row_with_its_gravest_severity_and_its_final_cost(archive):
    raised, cleared = fault("a", "loss", 9, 12, 7.0)
    worse = replace(raised, revision=1, state="updated", severity="critical", summary="Worse.")
    seen = replace(worse, revision=2, acknowledged=True, acknowledged_by="Ada", severity="warning")
    seen = replace(seen, summary="It is dusk, and 100% short.")
    over = replace(cleared, revision=3, cause="string", acknowledged=True, acknowledged_by="Ada")
    for at, event in enumerate((raised, worse, seen, over, seen, raised)):
        store(archive, event, at=1e9 + at)
    where = {"plant": "roof", "stream": "a", "alarm_id": raised.id, "issued_by": "Bo"}
    for at, (action, text) in enumerate(
        (("note", "Sent."), ("close", "Fuse?"), ("close", "Plug."))
    ):
        store(
            archive,
            *[Command(id=str(at), action=action, payload={"text": text}, **where)] * 2,
            at=at,
        )

    (alarm,) = alarms_of(archive)
    assert (alarm.severity, alarm.cause) == ("critical", "string")
    assert (alarm.summary, alarm.resolution) == ("Worse.", "Back.")
    assert (alarm.began, alarm.raised, alarm.cleared) == (
        raised.began,
        raised.time,
        JULY_1 + 12 * HOUR,
    )
    assert (alarm.energy_lost_kwh, alarm.first_details["actual_power"]) == (7.0, 0.0)
    assert (alarm.acknowledged_by, alarm.acknowledged_at) == ("Ada", 1e9 + 2)
    assert ([each.text for each in alarm.notes], alarm.closed.text) == (["Sent.", "Fuse?"], "Plug.")


def test_odd_events_stop_nothing(archive):
    odd = {"energy": math.nan, "power": [math.inf], "began": 1e300}
    (alarm,) = fault("a\0'; --", "loss", 1, None, 0, details={"energy_lost": math.nan})
    store(archive, day("a\0", 0, {"snow": math.nan}, **odd), day("a", 0, date="July"), alarm)
    assert [row.stream for row in contents(archive)["days"]] == ["a\ufffd"]
    assert alarms_of(archive)[0].energy_lost is None


def test_a_wrong_place_is_named_and_its_password_is_not(postgres, tmp_path):
    wrong = f"postgresql://knm:hunter2@127.0.0.1:{postgres.port}/postgres"
    (tmp_path / "text").write_text("not a database, but long enough to have a header" * 9)
    for place, cause in ((wrong, "authentication failed"), (tmp_path / "text", "not a database")):
        with closing(Archive(place)) as archive, pytest.raises(ArchiveError, match=cause) as error:
            archive.migrate()
        assert "hunter2" not in str(error.value)
    with pytest.raises(SettingsError, match="postgresql://"):
        Archive("mysql://knm@127.0.0.1/knm")


def test_a_killed_console_loses_and_repeats_nothing(kafka, archive, place, tmp_path):
    settings = own_settings(kafka, partitions=2)
    ensure_topics(settings)
    config = write_config(tmp_path / "knm.toml", settings, f"[archive]\nurl = {place!r}")
    days = [day(f"i{n}", number, {"snow": 1.0}) for number in range(60) for n in range(50)]

    def archived():
        with archive.reading() as connection:
            return connection.execute(sa.text("SELECT count(*), sum(energy) FROM losses")).one()

    with console_process(config) as (process, _):
        emit(settings, *days)
        wait_until(lambda: archived()[0], "the first days", interval_s=0.005)
        process.kill()
    emit(settings, *days[-100:], *fault("i1", "snow", 1, 2, 60.0))
    with ArchiveFollower(settings, archive) as follower:
        follower.catch_up()
    assert archived() == (3000, 3000.0)
    assert [each.energy_lost_kwh for each in alarms_of(archive)] == [60.0]
    with ArchiveFollower(settings, archive) as follower:
        assert follower.caught_up


def test_the_console_outlasts_a_database_outage(kafka, postgres):
    settings = own_settings(kafka, partitions=1)
    ensure_topics(settings)
    with (
        closing(Archive(postgres.new_database())) as archive,
        running_console(settings, archive=archive) as console,
    ):
        emit(settings, day("a", 0, {"snow": 1.0}))
        wait_until(lambda: console.get("losses")["lost_kwh"] == 1, "the first day")
        postgres.stop()
        emit(settings, day("a", 1, {"snow": 2.0}))
        wait_until(lambda: console.get("health")["archive_problem"], "the outage to be told")
        assert console.ask("plant", plant="roof")[0] == 503
        assert console.ask("streams")[0] == console.request("/readyz").status == 200
        postgres.start()
        wait_until(lambda: console.ask("losses")[1].get("lost_kwh") == 3, "the day in between")
