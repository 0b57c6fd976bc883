"""A toy channel needs only its own classes and one entry in the registry."""

import asyncio
from pathlib import Path

import pytest

from knm.errors import SettingsError
from knm_agents.notify import wording
from knm_agents.notify.channels import CHANNELS
from knm_agents.notify.channels.base import Channel, DeliveryError, Destination
from knm_agents.notify.sample import send_samples
from notify.desk import alarm, causes, cleared, settings_of
from notify.test_delivery import Post


class LogFileDestination(Destination):
    path: Path


class LogFileChannel(Channel[LogFileDestination]):
    destination_model = LogFileDestination

    def configure(self):
        self.token = self.read_secret(required=False)

    async def send(self, notices):
        try:
            with self.destination.path.open("a") as file:
                file.writelines(f"{wording.title(notice)}\n" for notice in notices)
        except OSError as error:
            raise DeliveryError(f"{error.strerror} for {self.token}", final=True) from None


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(CHANNELS, "logfile", LogFileChannel)


def test_it_gets_each_step_of_an_incident(store, tmp_path):
    post = Post(store, "logfile", path=str(tmp_path / "log"))
    post.read(alarm(severity="critical"), causes())
    post.read(cleared())
    post.deliver()
    headline = "Critical fault at roof/a"
    assert (tmp_path / "log").read_text().splitlines() == [headline, f"Resolved: {headline}"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"type": "logfile"}, "type logfile needs a path"),
        ({"type": "logfile", "path": 3}, "destination.0.path"),
        ({"type": "logfile", "path": "log", "ca_file": "ca"}, "type logfile takes no ca_file"),
        ({"type": "slack", "path": "log"}, "type slack takes no path"),
        ({"type": "lgofile"}, "'apprise' or 'logfile'"),
    ],
)
def test_its_settings_are_checked(table, message):
    with pytest.raises(SettingsError, match=message):
        settings_of(destination=[table])


def test_it_takes_the_sample_and_its_failures_show_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("KNM_NOTIFY_BAD_SECRET", "hunter2")
    paths = {"good": tmp_path / "log", "bad": tmp_path}
    tables = [{"type": "logfile", "name": name, "path": path} for name, path in paths.items()]
    reasons = asyncio.run(send_samples(settings_of(destination=tables), list(paths)))
    assert reasons == {"good": None, "bad": "Is a directory for ***"}
    assert len(paths["good"].read_text().splitlines()) == 2
