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
    from knm.events import Alarm, Contribution, Day, Scores, Status
    from knm_cli.backtest import back_test
    from knm_cli.printing import printer, require_learned

    policy, page = detector.policy(), None
    if report:
        from knm_analysis.report import RunReport

        page = RunReport(report, policy, read.timezone)
    recordings = read.recordings(files, policy)
    optional = {Day: output.days, Scores: output.scores}
    kinds = (Alarm, Contribution, Status, *(kind for kind, on in optional.items() if on or page))
    show, last_statuses = printer(output), []
    for event in back_test(recordings, read, policy, baseline_from, _RUN, kinds):
        show(event)
        if page:
            page.add(event)
        if isinstance(event, Status) and event.state == "finished":
            last_statuses.append(event)
    if page:
        page.write()
    require_learned(last_statuses)
