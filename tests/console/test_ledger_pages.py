"""The plant page, an inverter's day and the work on an alarm, in Chromium."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from console.rig import alarm, contribution, running_console, scores, status
from knm.events import Share, VariableRange
from knm_schemas.archive.settings import ReportSettings
from knm_schemas.codec import Codec
from support.ledger import DAY, HOUR, JULY_1, day, fault, roof
from support.wire import emit, records_in

REPORT = ReportSettings(price=0.2, currency="EUR", timezone="Europe/Rome")
POWER = [VariableRange("P_AC [W]", 95.0, 105.0, "% of expected")]
PHONE = {"width": 360, "height": 740}


@pytest.fixture
def console(embedded):
    barn = day("x", 2, {"snow": 60.0}, plant="barn")
    emit(embedded, *(status(stream=name, variables=POWER) for name in "abc"), *roof(), barn)
    with running_console(embedded, report=REPORT) as client:
        yield client


def strokes(page):
    """Each unbroken stretch of the actual power, as heights above zero in pixels."""
    zero = float(re.search(r",([\d.]+)H", page.locator("#power .grid").first.get_attribute("d"))[1])
    stretches = page.locator("#power .actual").get_attribute("d").split("M")[1:]
    return [[round(zero - float(y)) for y in re.findall(r",([\d.]+)", each)] for each in stretches]


def submit(page, verb, **fields):
    dialog = page.get_by_role("dialog")
    for label, text in {"Your name": "Ada", **fields}.items():
        dialog.get_by_role("textbox", name=label).fill(text)
    dialog.get_by_role("button", name=verb).click()
    expect(dialog).to_have_count(0)


def commands(settings):
    return [
        Codec().decode_sample(each.value())[0]
        for each in records_in(settings, settings.topic("control"))
    ]


def test_from_the_fleet_to_the_worst_inverters_day(page, console):
    page.goto(console.url)
    losers = page.locator(".loser b:first-child")
    expect(losers).to_have_text(["roof", "barn", "x", "b", "a", "c"])
    page.get_by_label("Period").select_option("1d")
    expect(losers).to_have_text(["barn", "roof", "x", "b"])
    page.get_by_label("Period").select_option("2022-07")
    page.locator(".loser", has_text="80.0 kWh").click()

    expect(page.locator(".totals b")).to_have_text(["712 kWh", "80.0 kWh", "96.25%", "11.1%"])
    expect(page.locator("#losses .row")).to_contain_text(
        ["String fault10.00 EUR", "Outage6.00 EUR"]
    )
    expect(page.locator(".strip a")).to_have_text(["b", "a", "c"])
    cells = page.locator(".strip svg").evaluate_all(
        "all => all.map(each => [...each.children].map(cell => cell.dataset.cause))"
    )
    assert cells == [
        ["outage", "string", "string"],
        ["outage", *["as-expected"] * 2],
        ["outage", "as-expected"],
    ]
    expect(page.locator("#incidents .incident:visible")).to_contain_text(
        ["2022-07-02 08:00, for 1 d 12 h", "Outage on a, b, c"]
    )

    page.locator(".strip svg").first.click(position={"x": 5, "y": 5})
    expect(page.get_by_label("Day", exact=True)).to_have_value("2022-07-01")
    expect(page.locator("#day-figures")).to_contain_text("89.0 kWh of 100 kWh expected")
    expect(page.locator("#power .unit")).to_have_text("W")
    expect(page.locator("#power .level").last).to_have_text("10,000")
    morning, afternoon = strokes(page)
    assert morning[3:7] == [afternoon[0], 0, 0, afternoon[0]]


def test_a_phone_picks_days_by_touch_and_sees_the_day_in_progress(browser, console, embedded):
    rows = np.r_[0:4, 8:12]
    names = ("P_AC [W]", "P_AC [W] (actual)", "P_AC [W] (expected)")
    values = np.column_stack([rows, 500.0 * (rows != 2), np.full(8, 500.0)])
    today = JULY_1 + 3 * DAY + 8 * HOUR + 900 * rows
    emit(embedded, scores(0, 8, stream="c", names=names, values=values, times=today))
    with browser.new_context(viewport=PHONE, has_touch=True, is_mobile=True) as context:
        page = context.new_page()
        page.goto(f"{console.url}/stream?plant=roof&stream=c")
        expect(page.locator("#day-figures")).to_have_text("This day is not over yet.")
        assert [[bool(y) for y in each] for each in strokes(page)] == [[1, 1, 0, 1], [1] * 4]
        for _ in range(2):
            page.get_by_label("The day before").tap()
        expect(page.locator("#no-day")).to_contain_text("There is no data for 2 Jul 2022")
        assert page.url.endswith("date=2022-07-02")
        page.go_back()
        expect(page.get_by_label("Day", exact=True)).to_have_value("2022-07-03")
        for address, sign in (
            ("stream?plant=roof&stream=c&date=2022-02-31", "#no-day"),
            ("?plant=roof", "#map"),
        ):
            page.goto(f"{console.url}/{address}")
            expect(page.locator(sign)).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_a_shared_alarm_is_named_noted_and_closed(page, console, embedded):
    shares = [[Share("I_DC", 1.0, change)] for change in ("fell at first", "and at last")]
    emit(
        embedded,
        *(contribution(stream="b", id="b-30", revision=n, variables=shares[n]) for n in (0, 1)),
    )
    page.goto(f"{console.url}/stream?plant=roof&stream=b&alarm=b-30")
    card = page.locator("#chosen-alarm")
    expect(card).to_contain_text(re.compile("b is low.*String fault.*08:00:00 Rome time.*50.0 kWh"))
    expect(page.get_by_label("Day", exact=True)).to_have_value("2022-07-02")
    expect(page.locator("#causes")).to_contain_text(
        re.compile("at 2022-07-02 08:15.*fell at first")
    )
    expect(page.locator("#causes dd")).to_have_text(["10,000 W", "0 W", "0.50 kWh"])
    expect(page.locator("#no-scores")).to_contain_text("out of the charts' range")

    card.get_by_role("button", name="Add a note").click()
    submit(page, "Add a note", Note="<b>Bo</b> is on the way")
    card.get_by_role("button", name="Close").click()
    submit(page, "Close", **{"What was found": "A blown fuse"})
    expect(card.locator(".log")).to_have_text(
        [
            re.compile(r"Note by Ada, .*: <b>Bo</b> is"),
            re.compile(r"Closed by Ada, .*: A blown fuse"),
        ]
    )
    page.goto(f"{console.url}/?plant=roof")
    expect(page.locator("#incidents")).to_contain_text("Found: A blown fuse")

    page.goto(f"{console.url}/stream?plant=roof&stream=b&alarm=nope")
    expect(card).to_contain_text("nope, which is unknown")
    page.goto(f"{console.url}/stream?plant=barn&stream=x")
    expect(page.locator("#day-figures")).to_contain_text("Snow 60.0 kWh")


def test_acknowledging_all_says_how_many_and_hides_no_new_alarm(page, console, embedded):
    seen = {"severity": "critical", "acknowledged": True, "acknowledged_by": "Bo"}
    emit(
        embedded,
        *fault("a", "outage", 70, None, 0, **seen),
        *fault("a", "string", 71, None, 0),
        *fault("b", "loss", 71, None, 0),
    )
    page.goto(f"{console.url}/?plant=roof&condition=critical&replayed=perhaps&period=soon")
    expect(page.locator("#misspelt")).to_contain_text("replayed=perhaps")
    expect(page.locator("#ledger-problem")).to_contain_text("no valid period")
    expect(page.locator("#plants .count")).to_have_text("1 of 3 critical")
    expect(page.locator("#streams .row")).to_contain_text("String fault")

    page.get_by_role("button", name="Acknowledge all").click()
    expect(page.get_by_role("dialog")).to_contain_text(
        re.compile("1 unacknowledged alarm under this filter.*the 1 that the filter hides")
    )
    submit(page, "Acknowledge")
    page.get_by_role("button", name="Acknowledge all").click()
    page.get_by_role("checkbox").check()
    submit(page, "Acknowledge")
    sent = commands(embedded)
    assert [each.alarm_id for each in sent] == ["a-71", "a-71", "b-71"]
    answers = [
        status(
            stream=each.stream,
            reason="command",
            message=f"Acknowledged by Ada (command {each.id}).",
        )
        for each in sent[1:]
    ]
    emit(
        embedded, *answers, status(stream="c", reason="command", message="Nothing to acknowledge.")
    )
    expect(page.locator("#toast")).to_have_text("Acknowledged 2 alarms.")
    page.goto(f"{console.url}/?plant=roof")
    expect(page.locator("#streams .text").last).to_have_text("Monitoring.")
    page.goto(f"{console.url}/stream?plant=roof&stream=a")
    expect(page.locator("#standing .log")).to_contain_text(
        re.compile(r"Acknowledged by Bo, \d{4}-")
    )


def test_a_silence_a_mute_and_a_long_name_are_told_truly(page, embedded):
    now, name = time.time(), "a-very-long-name-" * 6
    silence = alarm(
        stream=f"{name}1",
        kind="no-data",
        summary="No rows have come for 40s.",
        began=now - 1080,
        time=now,
    )
    emit(
        embedded,
        status(stream=f"{name}1", muted_until=4e9),
        status(stream=f"{name}2", muted_until=now),
        silence,
    )
    with running_console(embedded) as console:
        page.goto(console.url)
        rows = page.locator("#streams .row")
        expect(rows.first).to_contain_text(
            re.compile(r"come for 1[89].*min.*muted until 2096-10-02")
        )
        expect(rows.last).not_to_contain_text("muted")
        assert rows.first.locator(".name").first.evaluate("e => e.scrollWidth <= e.clientWidth")
        rows.first.click()
        page.get_by_role("button", name="Learn again").click()
        expect(page.get_by_role("dialog")).to_contain_text("will stay until rows come again")
