"""`knm detect`."""

from knm_cli.commands.evaluate import ReportFlag
from knm_cli.flags import BaselineFromFlag, DetectorFlags, OutputFlags
from knm_cli.read_flags import FilesArgument, ReadFlags

# A back-test is always the same run, so its alarm ids are the same each time.
_RUN = "detect"


def detect(
    files: FilesArgument,
    detector: DetectorFlags,
    read: ReadFlags,
    output: OutputFlags,
    baseline_from: BaselineFromFlag = None,
    report: ReportFlag = None,
) -> None:
    """Monitor recordings with no Kafka. The events are those that a worker would give."""
    from knm.api.fleet import Fleet
    from knm.config.policy import Policy
    from knm.events import Status
    from knm_cli.printing import printer, require_learned

    policy, page = detector.policy(), None
    if report:
        from knm_analysis.report import RunReport

        page = RunReport(report, policy)
    recordings = read.recordings(files, policy)
    commands = {}
    if baseline_from:
        from knm_cli.baselines import load_commands

        commands = load_commands(baseline_from, read, policy, recordings)
    fleet, show = Fleet(Policy()), printer(output)
    last_statuses = []
    for recording in recordings:
        for message in recording.messages(_RUN, commands=commands.get(recording.plant, ())):
            for event in fleet.handle(message):
                show(event)
                if page:
                    page.add(event)
                if isinstance(event, Status) and event.state == "finished":
                    last_statuses.append(event)
    if page:
        page.write()
    require_learned(last_statuses)
