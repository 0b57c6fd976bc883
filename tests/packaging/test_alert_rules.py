"""The shipped Prometheus rules, checked with promtool."""

import json

import pytest
import yaml

from support import ROOT
from support.processes import run
from support.stack import program

RULES = ROOT / "deploy/prometheus-rules.yml"
HEALTHY = {
    "up": "1x40",
    "knm_ready": "1x40",
    "knm_lag_records": "90000-2000x40",  # catching up
    "knm_checkpoint_age_seconds": "900x40",
    "knm_tick_age_seconds": "5x40",
    'knm_streams{state="failed"}': "0x40",
    "knm_state_lost_total": "0x40",
    "knm_offsets_lost_total": "0x40",
    "knm_sequence_gaps_total": "7x40",
    "knm_rejected_total": "7x40",
    "knm_stream_errors_total": "0x40",
    "process_start_time_seconds": "0x40",
    "knm_notify_ready": "1x40",
    "knm_notify_failed": "0x40",
    "knm_notify_waiting_seconds": "45x40",
}
TROUBLES = [
    ({}, []),
    ({"knm_ready": "1x10 stale", "up": "1x10 0x30"}, ["KnmNoWorker", "KnmWorkerDown"]),
    ({"knm_lag_records": "0+500x40"}, ["KnmFallingBehind"]),
    ({"knm_checkpoint_age_seconds": "0+60x40"}, ["KnmNoCheckpoint"]),
    ({"knm_tick_age_seconds": "0+60x40"}, ["KnmNoTicks"]),
    ({'knm_streams{state="failed"}': "1x40"}, ["KnmStreamsFailed"]),
    ({"knm_state_lost_total": "3x40"}, ["KnmStateLost"]),
    ({"knm_sequence_gaps_total": "0x20 1x20"}, ["KnmRowsLost"]),
    ({"knm_rejected_total": "0+1x40"}, ["KnmRecordsRejected"]),
    ({"knm_notify_ready": "1x10 stale"}, ["KnmNotifierDown"]),
    ({"knm_notify_waiting_seconds": "0+60x40"}, ["KnmNoticesUndelivered"]),
]


def case(changes, firing):
    def series(name):
        return f'{name[:-1]},job="knm-worker"}}' if "{" in name else f'{name}{{job="knm-worker"}}'

    return {
        "interval": "1m",
        "input_series": [
            {"series": series(n), "values": v} for n, v in (HEALTHY | changes).items()
        ],
        "promql_expr_test": [
            {
                "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                "eval_time": "28m",
                "exp_samples": [
                    {"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing
                ],
            }
        ],
    }


@pytest.fixture(scope="module")
def rules():
    return [
        rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]
    ]


def test_each_rule_fires_for_its_own_trouble_alone(rules, tmp_path):
    assert {name for _, firing in TROUBLES for name in firing} == {each["alert"] for each in rules}
    tests = {"rule_files": [str(RULES)], "tests": [case(*each) for each in TROUBLES]}
    (tmp_path / "tests.yml").write_text(json.dumps(tests))
    run(program("promtool"), "check", "rules", RULES)
    run(program("promtool"), "test", "rules", tmp_path / "tests.yml")
