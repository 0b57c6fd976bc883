"""The notifier's logic on a clock that a test moves, with no Kafka and no network."""

from knm.config.section import validated
from knm_agents.notify.incidents import Incidents
from knm_agents.notify.outbox import Outbox
from knm_agents.notify.settings import NotifySettings
from support import wire

NOON = 1_800_014_400.0  # Friday 2027-01-15 12:00 UTC
LIVE = {"run": "live", "replayed": False, "stream": "a", "time": NOON}


def alarm(id="a1", revision=0, **changes):
    usual = {"state": "updated" if revision else "raised", "began": NOON - 60}
    return wire.alarm(id=id, revision=revision, **LIVE | usual | changes)


def cleared(id="a1", revision=9, **changes):
    return alarm(id, revision, state="cleared", summary="Back to normal.", **changes)


def causes(id="a1", revision=0, **changes):
    return wire.contribution(id=id, revision=revision, **LIVE | changes)


def settings_of(**table):
    return validated(NotifySettings, {"destination": [{"type": "slack"}]} | table)


class Desk:
    def __init__(self, store, **table):
        self.store, self.outbox, self.now = store, Outbox(store), NOON
        self.restart(**table)

    def restart(self, **table):
        self.incidents = Incidents(self.store, settings_of(**table))
        self.incidents.start(self.now)

    def read(self, *events, written_at=None):
        with self.store.transaction():
            for event in events:
                self.incidents.record(event, written_at or self.now, self.now)

    def pass_time(self, seconds):
        self.now += seconds
        with self.store.transaction():
            while self.incidents.advance(self.now):
                pass

    def after(self, seconds, to="slack"):
        """The notices that a destination gets once `seconds` have passed."""
        self.pass_time(seconds)
        notices = []
        with self.store.transaction():
            while entries := self.outbox.next(to, 1):
                notices.append(entries[0].notice)
                self.outbox.delivered(entries[0])
        return notices

    def steps_after(self, seconds, to="slack"):
        return [notice.step for notice in self.after(seconds, to)]

    def open(self, *events):
        self.read(*events or (alarm(), causes()))
        (notice,) = self.after(30)
        assert notice.step == "opened"
        return notice
