"""docker-compose.yml and the Dockerfile, as far as they can be checked with no Docker engine."""

import json
import re
import urllib.error
import urllib.request

import psycopg
import pytest
from kafka_install import POM

from support import ROOT
from support.processes import run_knm
from support.stack import TOKEN, Stack, compose_config
from support.waiting import wait_until

FAULTY_PLANTS = {"simulated-pv-001", "simulated-pv-002"}


def fetch(address, path, **headers):
    request = urllib.request.Request(f"http://{address}{path}", headers=headers)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(request, timeout=60) as answer:
        return answer.read().decode()


@pytest.fixture(scope="module")
def services():
    return json.loads(compose_config().stdout)["services"]


def test_ports_are_published_on_loopback_and_workers_can_scale(services):
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}
    assert not services["worker"].keys() & {"ports", "container_name"}


def test_the_console_has_no_default_token():
    refused = compose_config(token="", check=False)
    assert refused.returncode != 0
    assert "KNM_CONSOLE_TOKEN" in refused.stderr


def test_the_image_has_the_kafka_that_the_tests_run(services):
    version = services["kafka"]["image"].removeprefix("apache/kafka:")
    assert f"<version>{version}</version>" in POM.read_text()


def test_the_image_is_not_root_and_owns_its_volume(services):
    last_stage = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    (user,) = re.findall(r"^USER (\d+)", last_stage, re.MULTILINE)
    assert int(user) > 0
    assert f"useradd --uid {user} " in last_stage
    (volume,) = (each for each in services["notify"]["volumes"] if each["type"] == "volume")
    assert re.search(rf"--owner knm .*{volume['target']}\b", last_stage)


@pytest.mark.kafka
def test_the_same_commands_carry_a_fault_to_the_console_and_alertmanager(tmp_path):
    with Stack(tmp_path) as stack:
        assert not stack.is_healthy("worker")
        stack.start_kafka()
        archive = stack.start_postgres()
        replicas = range(stack.services["worker"]["deploy"]["replicas"])
        workers = [stack.start("worker", n, {"PYTHONPROFILEIMPORTTIME": 1}) for n in replicas]
        others = stack.services.keys() - {"kafka", "postgres", "worker"}
        processes = [*workers, *map(stack.start, others)]

        def expect(condition, what):
            def holds():
                assert not (ended := [each for each in processes if not each.running]), ended
                return condition()

            wait_until(holds, what, timeout_s=400, interval_s=1)

        for check in (*(("worker", n) for n in replicas), ("console",), ("notify",)):
            expect(lambda check=check: stack.is_healthy(*check), f"the health of {check}")

        def alerted():
            alerts = json.loads(fetch(stack.published("alertmanager"), "/api/v2/alerts"))
            return {alert["labels"]["plant"] for alert in alerts}

        expect(lambda: alerted() >= FAULTY_PLANTS, "both faults in Alertmanager")
        assert alerted() == FAULTY_PLANTS

        console = stack.published("console")
        with pytest.raises(urllib.error.HTTPError, match="401"):
            fetch(console, "/api/v1/streams")
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        expect(
            lambda: "simulated-pv-006" in fetch(console, "/api/v1/streams", **bearer),
            "the last plant in the console",
        )

        def archived():
            with psycopg.connect(archive) as connection:
                return {plant for (plant,) in connection.execute("SELECT plant FROM alarms")}

        expect(lambda: archived() == FAULTY_PLANTS, "both faults in PostgreSQL")

        status = run_knm("status", "--json", "--broker", stack.published("kafka"))
        assert len({event["plant"] for event in status.events}) == 6

        for worker in workers:
            imported = set(re.findall(r"^import time:.*\| +(\w+)", worker.stderr, re.MULTILINE))
            assert {"faust", "numpy"} <= imported
            assert not imported & {"sklearn", "matplotlib", "pandas", "avro", "knm_analysis"}
            assert not imported & {"sqlalchemy", "alembic", "psycopg"}
