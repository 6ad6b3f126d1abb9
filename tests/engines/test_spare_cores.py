"""Work that is shared with other processes comes out as if it were all done in this one."""

import os
import subprocess
import threading
import warnings
from functools import partial

import loky
import pandas as pd
import pytest

from cointel_bt import Cointelation
from cointel_bt.engines import _choice, _spare_cores
from cointel_bt.feeds import simulate_pair
from cointel_bt.policies import BuyAndHold
from cointel_bt.policies._names import make_policies
from cointel_bt.trading import Rules

PAIR = simulate_pair(Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7), 200)


@pytest.fixture
def children(monkeypatch):
    """The processes started, on a machine of two cores where any work is worth sharing."""
    started, start = [], _spare_cores._start_child
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(_choice, "_BARS_WORTH_SHARING", 0)
    monkeypatch.setattr(
        _spare_cores, "_start_child", lambda: started.append(start()) or started[-1]
    )
    return started


def test_shared_runs_equal_plain_ones(children):
    rules, policies = Rules(window=100), make_policies("hold,switching", {})
    child_is_done, reports = threading.Event(), []

    def progress(done, total):
        reports.append((done, total))
        if threading.current_thread() is threading.main_thread():
            assert child_is_done.wait(60)
        child_is_done.set()

    shared = _choice.run_pair(PAIR, policies, rules, progress=progress, spare_cores=True)
    plain = _choice.run_pair(PAIR, policies, rules)
    assert list(shared) == list(plain)
    for name, run in shared.items():
        assert run.pair is PAIR
        assert (run.rules, run.events) == (plain[name].rules, plain[name].events)
        for table in ("bars", "orders", "signals"):
            ours, expected = getattr(run, table), getattr(plain[name], table)
            pd.testing.assert_frame_equal(ours, expected, check_exact=True)
    assert reports[-1] == (400, 400)
    assert [child.poll() is None for child in children] == [False]


def test_a_users_policy_stays_in_this_process(children):
    class Mine(BuyAndHold):
        pass

    policies = {"hold": BuyAndHold(), "mine": Mine()}
    assert len(_choice.run_pair(PAIR, policies, Rules(window=100), spare_cores=True)) == 2
    assert not children


@pytest.mark.parametrize(
    "job",
    [partial(int, "x"), partial(sorted, ["Mind."], key=warnings.warn), partial(os._exit, 1)],
    ids=["error", "warning", "death"],
)
def test_a_job_that_goes_wrong_in_a_child_is_done_here(children, job):
    def run_here(number):
        children[0].wait(60)
        return f"here {number}"

    assert _spare_cores.share_out([int, job], run_here, print) == ["here 0", "here 1"]


def test_ctrl_c_leaves_no_child_behind(children):
    def run_here(number):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        _spare_cores.share_out([int, int], run_here, print)
    assert [child.poll() is None for child in children] == [False]


def test_the_work_is_done_where_no_process_can_start(children, monkeypatch):
    def refuse(*_, **__):
        raise OSError

    monkeypatch.setattr(subprocess, "Popen", refuse)
    assert _spare_cores.share_out([int, int], str, print) == ["0", "1"]
