"""The examples on every page of the manual work as they are written."""

import re
import shlex
import sys
import tomllib

import pytest
from typer.main import get_command

from knm_agents.console.settings import ConsoleSettings
from knm_agents.feeds import FeedSettings
from knm_agents.notify.settings import NotifySettings
from knm_agents.worker.settings import WorkerSettings
from knm_cli.config import Config
from knm_cli.main import build_app
from knm_schemas.kafka.settings import KafkaSettings
from manual.pages import blocks, pages_with, shell, shows, transcript
from support.names import unique_name
from support.processes import run

NEEDS_KAFKA = "docs/feeds.md"
TABLES = {
    "kafka": KafkaSettings,
    "worker": WorkerSettings,
    "notify": NotifySettings,
    "console": ConsoleSettings,
}


@pytest.mark.parametrize("page", [each for each in pages_with("python") if each != NEEDS_KAFKA])
def test_python_examples_run(page, tmp_path):
    script = "\n".join(blocks(page, "python"))
    assert "brokers" not in script, "an example that needs Kafka must be given the tests' own"
    (tmp_path / "example.py").write_text(script, "utf-8")
    run(sys.executable, "example.py", cwd=tmp_path)


def test_the_publisher_example_runs(kafka):
    (script,) = blocks(NEEDS_KAFKA, "python")
    before, after = script.split('"localhost:9092"')
    run(sys.executable, "-c", f"{before}{kafka.bootstrap!r}, prefix={unique_name()!r}{after}")


@pytest.mark.parametrize("page", pages_with("toml"))
def test_settings_examples_are_accepted(page, tmp_path):
    """A page's examples build on each other, as parts of one file."""
    parts = blocks(page, "toml")
    for part in parts:
        tomllib.loads(part)
    text = "\n".join(part for part in parts if not part.startswith("# telegraf.conf"))
    (tmp_path / "knm.toml").write_text(text, "utf-8")
    config = Config.load(tmp_path / "knm.toml")
    config.policy()
    config.sections("feed", FeedSettings)
    for name in TABLES.keys() & config.document.keys():
        config.section(name, TABLES[name])


@pytest.mark.parametrize("page", pages_with("sh", "console"))
def test_commands_and_flags_exist(page):
    knm = get_command(build_app())
    script = "\n".join(blocks(page, "sh", "console")).replace("\\\n", " ")
    for line in re.findall(r"(?m)^[$ ]*knm (.*)", script):
        command, words = knm, shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known, line


def assert_transcripts_hold(page, folder):
    steps = [step for block in blocks(page, "console") for step in transcript(block)]
    assert steps
    for command, shown in steps:
        output = shell(command, folder)
        assert shows(output, shown), output


def test_the_file_example_prints_what_is_shown(tmp_path):
    assert_transcripts_hold("docs/files.md", tmp_path)


def test_the_readme_example_prints_what_is_shown(knm_data):
    assert_transcripts_hold("README.md", knm_data / "gpvs")


def test_the_evaluation_examples_run(tmp_path):
    scripts = [each for each in blocks("docs/evaluate.md", "sh") if "process.csv" in each]
    shell("\n".join(scripts), tmp_path)
    assert (tmp_path / "report.html").exists()


def test_output_that_differs_from_the_page_is_noticed():
    assert shows("a  1\nb 2\nc 3", "a ...\n...\nc 3")
    assert not shows("a 1\nc 3", "a 2")
    assert not shows("a 1\nc 3", "c 3\na 1")
