"""The pages in Chromium."""

import http.server
import threading
from contextlib import contextmanager
from urllib.parse import urlencode

import numpy as np
from playwright.sync_api import expect

from console.rig import KEY, TOKEN, alarm, contribution, running_console, scores, status
from knm.events import Share, VariableRange
from knm_schemas.codec import Codec
from support.wire import emit, records_in

START_S = 1_750_000_000.0  # 2025-06-15 15:06:40 UTC
MARKUP = '<img src="x" onerror="document.title=1"><a href="/x">%{y}</a>'
PHONE = {"width": 360, "height": 740}


def emit_fault(settings, names=("Vdc", "If"), summary="Vdc fell.", **where):
    """An alarm that cleared, and one that stands."""
    ranges = [VariableRange(name, 140.0, 145.0) for name in names]
    first, second = ({"id": f"a{n}", **where} for n in (1, 2))
    emit(
        settings,
        status(**where, variables=ranges, time=START_S, message=summary, caveat=summary),
        alarm(**first, began=START_S + 20, time=START_S + 22, summary="If rose."),
        alarm(**first, began=START_S + 20, time=START_S + 30, revision=1, state="cleared"),
        contribution(**first, variables=[Share(names[1], 1.0, "rose")]),
        alarm(**second, began=START_S + 60, time=START_S + 62, summary=summary),
        contribution(**second, variables=[Share(names[0], 0.75, summary), Share(names[1], 0.25)]),
        scores(0, 100, start_s=START_S, names=names, ratios=np.arange(100) / 60, **where),
    )


def open_stream(page, console, **key):
    page.goto(f"{console.url}/stream?{urlencode(key or KEY)}")
    expect(page.locator("#variables figure").last.locator(".js-line")).to_be_attached()


def plotted(page, index, expression):
    return page.locator(".plot").nth(index).evaluate(f"plot => plot.{expression}")


def test_the_fleet_is_live_searchable_and_paged(page, embedded):
    with running_console(embedded) as console:
        page.goto(console.url)
        expect(page.locator("#nothing")).to_contain_text("No streams yet")
        healthy = [status(plant=f"plant-{n // 10}", stream=f"inv-{n}") for n in range(120)]
        emit(embedded, *healthy, status(stream="new", state="learning", progress=0.4))
        rows = page.locator("#streams .row")
        expect(page.locator("#size")).to_have_text("121 streams in 13 plants")
        expect(rows).to_have_count(50)
        expect(rows.first).to_contain_text("40% learned")

        rows.nth(3).focus()
        emit(embedded, alarm(plant="plant-11", stream="inv-117", severity="critical"))
        expect(rows.first).to_contain_text("Vdc fell.")
        expect(page.locator("#plants .row").first).to_contain_text("1 of 10 critical")
        expect(page).to_have_title("(1) Fleet · knm")
        expect(rows.nth(4)).to_be_focused()

        page.get_by_role("button", name="Next").click()
        expect(page.locator("#range")).to_have_text("51–100 of 121")
        page.get_by_label("Search").fill("INV-11")
        expect(rows).to_have_count(11)
        page.get_by_role("button", name="Critical").click()
        expect(rows).to_have_count(1)
        with page.expect_download() as download:
            page.get_by_role("button", name="Export CSV").click()
        assert download.value.path().read_text("utf-8-sig").count("\n") == 2
        page.go_back()
        expect(rows).to_have_count(11)

    expect(page.locator("#banner")).to_contain_text("Out of date since")
    expect(page).to_have_title("Out of date · knm")


def test_a_stream_shows_its_limits_alarms_and_causes(page, embedded):
    emit_fault(embedded)
    with running_console(embedded) as console:
        open_stream(page, console)
        titles = page.locator("figure bdi")
        expect(titles).to_have_text(["Alarm statistic", "Kernel norm", "Vdc", "If"])
        expect(page.locator(".figures dd")).to_have_text(["2", "0.5", "0.01"])
        expect(page.locator("#causes > .share")).to_contain_text(["Vdc75%", "If25%"])
        expect(page.locator("#past .when")).to_contain_text(["still stands", "lasted 10 s"])
        assert plotted(page, 1, "data.map(each => each.y.at(-1))") == [0.25, 0.75, 99]
        assert plotted(page, 2, "layout.shapes.map(each => [each.y0, each.y1])")[-1] == [140, 145]
        spans = "layout.shapes.filter(each => each.type == 'rect').map(each => [each.x0, each.x1])"
        assert plotted(page, 0, spans) == [
            ["2025-06-15T15:07:40.000", "2025-06-15T15:08:19.000"],
            ["2025-06-15T15:07:00.000", "2025-06-15T15:07:10.000"],
        ]

        emit(embedded, scores(100, 120, start_s=START_S))
        expect(page.locator("#span")).to_contain_text("120 windows")
        box = page.locator(".plot .nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + 40)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 40, steps=4)
        page.mouse.up()
        expect(page.locator("#span")).to_contain_text("30 windows from 2025-06-15 15:07:40 UTC")
        page.get_by_role("button", name="Zoom out").click()
        expect(page.locator("#span")).to_contain_text("120 windows")

        emit(embedded, scores(120, 1_001, start_s=START_S))
        expect(page.locator("#span")).to_contain_text("1,001 windows")
        page.get_by_role("link", name="If rose.").click()
        expect(page.locator("#span")).to_contain_text("80 windows from 2025-06-15 15:06:40 UTC")
        expect(page.locator("#causes > .share")).to_contain_text(["If100%"])
        expect(titles.nth(2)).to_have_text("If")
        page.get_by_role("button", name="If", exact=True).click()
        expect(titles).to_have_text(["Alarm statistic", "Kernel norm", "Vdc"])

        page.goto(f"{console.url}/stream?plant=roof&stream=gone")
        expect(page.locator("#missing")).to_contain_text("There is no such stream")


def test_signing_in_and_each_action(page, embedded, monkeypatch):
    monkeypatch.setenv("KNM_CONSOLE_TOKEN", TOKEN)
    emit_fault(embedded)
    with running_console(embedded, TOKEN) as console:
        page.goto(f"{console.url}/stream?{urlencode(KEY)}")
        dialog = page.get_by_role("dialog")
        dialog.get_by_label("token").fill("wrong")
        page.keyboard.press("Enter")
        expect(dialog).to_contain_text("that is not the token")
        dialog.get_by_label("token").fill(TOKEN)
        page.keyboard.press("Enter")

        page.get_by_role("button", name="Learn again").click()
        dialog.get_by_role("button", name="Cancel").click()
        for verb in ("Acknowledge", "Mute", "Accept as normal", "Learn again"):
            page.get_by_role("button", name=verb).click()
            dialog.get_by_label("Your name").fill("Ada")
            dialog.get_by_role("button", name=verb).click()
            expect(dialog).to_have_count(0)
        records = records_in(embedded, embedded.topic("control"))
        sent = [Codec().decode_sample(each.value())[0] for each in records]
        assert [each.action for each in sent] == ["acknowledge", "mute", "accept", "relearn"]
        assert {(each.stream, each.issued_by) for each in sent} == {("a", "Ada at the console")}
        assert sent[0].alarm_id == "a2"

        expect(page.locator("#toast")).to_contain_text("worker")
        emit(embedded, status(reason="command", message=f"Done for Ada (command {sent[-1].id})."))
        expect(page.locator("#toast")).to_contain_text("Done for Ada")
        page.get_by_role("button", name="Sign out").click()
        expect(dialog).to_contain_text("Sign in")


def test_names_stay_text_and_fit_a_phone(page, embedded):
    where = {"plant": f"../{MARKUP}", "stream": f"{'W' * 120}&run=#?{MARKUP}"}
    emit_fault(embedded, (MARKUP, "__proto__"), MARKUP, **where)
    page.set_viewport_size(PHONE)

    def check():
        expect(page.locator("main img, dialog img, a[href='/x']")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

    with running_console(embedded) as console:
        page.goto(console.url)
        page.locator("#plants .row").click()
        expect(page.locator("h1 bdi")).to_have_text(where["plant"])
        check()
        page.locator("#streams .row").click()
        expect(page.locator("h1 bdi")).to_have_text(where["stream"])
        expect(page.locator("#variables bdi")).to_have_text([MARKUP, "__proto__"])
        expect(page.locator("#variables .js-line")).to_have_count(2)
        page.get_by_role("button", name="Mute").click()
        expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
        check()


@contextmanager
def other_site():
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_page_of_another_origin_cannot_send_a_command(browser, embedded):
    emit(embedded, status())
    send = """async ([url, body]) => {
        const plain = {method: "POST", body, mode: "no-cors"};
        const json = {method: "POST", body, headers: {"Content-Type": "application/json"}};
        await Promise.allSettled([plain, json].map((options) => fetch(url, options)));
    }"""
    with running_console(embedded) as console, other_site() as other, browser.new_page() as page:
        arguments = [f"{console.url}/api/v1/commands", '{"action": "relearn", "plant": "roof"}']
        for origin, commands in ((other, 0), (console.url, 1)):
            page.goto(origin)
            page.evaluate(send, arguments)
            assert len(records_in(embedded, embedded.topic("control"))) == commands
