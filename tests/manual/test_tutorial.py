"""The tutorial, step by step, on Apache Kafka and Alertmanager. Only the ports are changed."""

import shlex
from contextlib import ExitStack

from manual.pages import blocks, shell, shows, transcript
from support import ROOT
from support.names import free_port, unique_name
from support.processes import KnmProcess, Process
from support.stack import program
from support.waiting import wait_until

PAGE = "docs/tutorial.md"


def test_the_tutorial_leads_from_an_export_to_an_alert(kafka, tmp_path):
    alertmanager, port = program("prometheus-alertmanager"), free_port()

    def local(text):
        text = text.replace("127.0.0.1:9092", kafka.bootstrap)
        return text.replace("127.0.0.1:9093", f"127.0.0.1:{port}")

    (settings,), (_, services) = blocks(PAGE, "toml"), blocks(PAGE, "sh")
    settings = settings.replace("[kafka]", f'[kafka]\nprefix = "{unique_name()}"')
    (tmp_path / "knm.toml").write_text(local(settings))
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")

    with ExitStack() as stack:
        running = []
        for name, *arguments in map(shlex.split, local(services).splitlines()):
            if name == "knm":
                process = KnmProcess(*arguments, "--http", "off", cwd=tmp_path)
            elif name == "prometheus-alertmanager":
                process = Process(alertmanager, *arguments, cwd=tmp_path)
            else:
                assert [name, *arguments] == ["make", "kafka"]  # the fixture's broker serves
                continue
            running.append(stack.enter_context(process))

        for block in blocks(PAGE, "console"):
            for command, shown in transcript(local(block)):
                follow(command, shown, tmp_path, running)


def follow(command, shown, folder, services):
    outputs = []

    def gives_what_is_shown():
        assert all(each.running for each in services), services
        outputs.append(shell(command, folder))
        return shows(outputs[-1], shown)

    # These two ask for what the services may not have done yet.
    timeout_s = 180 if command.startswith(("knm tail", "amtool")) else 0
    wait_until(gives_what_is_shown, lambda: f"{shown} from {command}: {outputs[-1]}", timeout_s, 1)
