"""An evaluation's outcomes as records and tables."""

from collections import defaultdict
from collections.abc import Sequence

from knm_analysis.evaluation import StreamScore
from knm_analysis.metrics import Counts
from knm_analysis.tables import Column, Record, Table, count, duration, number, share, stream_name

ALARM_COLUMNS = (
    Column("faults", "Faults", count),
    Column("faults_found", "Found", count),
    Column("median_time_to_alarm_s", "Time to alarm (worst)", duration, "worst_time_to_alarm_s"),
    Column("false_alarms", "False alarms", count),
    Column("false_alarms_per_hour", "An hour", number),
)
ROW_COLUMNS = (
    Column("far", "FAR", share),
    Column("accuracy", "Accuracy", share),
    Column("precision", "Precision", share),
    Column("recall", "Recall", share),
    Column("f1", "F1", share),
    Column("auc", "AUC", share),
    Column("missed_detection_rate", "Missed", share),
    Column("mean_delay_rows", "Delay", number),
)
_UNLABELLED_COLUMNS = (
    Column("healthy_s", "Monitored", duration),
    Column("alarms", "Alarms", count),
    Column("false_alarms_per_hour", "A stream a day", lambda hourly: number(24 * hourly)),
    Column("far", "Time in alarm", lambda far: f"{far:.1%}"),
)


def pooled_records(outcomes: Sequence[StreamScore]) -> list[Record]:
    """One for each injected fault, setting and detector, over all the streams' rows together."""
    groups: dict[tuple[str, str, str], list[Counts]] = defaultdict(list)
    for each in outcomes:
        groups[each.injected, each.setting, each.detector].append(each.counts)
    return [
        _record(
            "total", StreamScore("", "", detector, setting, injected, Counts.pooled(all_counts))
        )
        for (injected, setting, detector), all_counts in groups.items()
    ]


def stream_records(outcomes: Sequence[StreamScore]) -> list[Record]:
    return [_record("stream", outcome) for outcome in outcomes]


def tables(records: Sequence[Record], *, labelled: bool) -> list[Table]:
    """Records of one type, as tables that fit a terminal."""
    by_stream = records[0]["type"] == "stream"
    keys = [Column("detector", "Detector")]
    keys += [Column(key, key.title()) for key in ("setting", "injected") if records[0][key]]
    if by_stream:
        keys = [Column("name", "Stream"), *keys]
        records = [{**each, "name": stream_name(each["plant"], each["stream"])} for each in records]
    elif len({each["streams"] for each in records}) > 1:
        keys.append(Column("streams", "Streams", count))
    scope = ", by stream" if by_stream else ""
    if not labelled:
        note = "There are no labels, so these may be true alarms or false ones."
        columns = [*keys, *_UNLABELLED_COLUMNS]
        return [Table(f"How often it would have paged you{scope}", columns, records, note)]
    return [
        Table(
            f"Alarms{scope}",
            [*keys, *ALARM_COLUMNS],
            records,
            "A fault is found by an alarm raised while it lasts. The time to alarm is the median. "
            "False alarms are counted for each hour of one healthy stream.",
        ),
        Table(
            f"Rows{scope}",
            [*keys, *ROW_COLUMNS],
            records,
            "Every row after the baseline, with no point adjustment. "
            "AUC is the paper's (recall + 1 − FAR)/2. The delay is in rows.",
        ),
    ]


def _record(kind: str, outcome: StreamScore) -> Record:
    return {
        "type": kind,
        "plant": outcome.plant or None,
        "stream": outcome.stream or None,
        "detector": outcome.detector,
        "setting": outcome.setting or None,
        "injected": outcome.injected or None,
        **outcome.counts.measures(),
    }
