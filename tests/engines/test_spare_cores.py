"""Work that is shared with other processes comes out as if it were all done in this one."""

import os
import time

import loky
import pandas as pd
import pytest

from cointel_bt import Cointelation
from cointel_bt.engines import _choice, _workers
from cointel_bt.feeds import simulate_pair
from cointel_bt.policies import BuyAndHold
from cointel_bt.policies._names import make_policies
from cointel_bt.trading import Rules

PAIR = simulate_pair(Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7), 200)


@pytest.fixture
def children(monkeypatch):
    """The processes started, on a machine of two cores where any work is worth sharing."""
    started = set()

    class Watched(loky.ProcessPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            started.update(self._processes.values())
            return future

    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(loky, "ProcessPoolExecutor", Watched)
    monkeypatch.setattr(_choice, "_BARS_WORTH_SHARING", 0)
    return started


def test_shared_runs_equal_plain_ones(children):
    rules, policies, reports = Rules(window=100), make_policies("hold,switching", {}), []
    shared = _choice.run_pair(
        PAIR, policies, rules, progress=lambda *done: reports.append(done), spare_cores=True
    )
    plain = _choice.run_pair(PAIR, policies, rules)
    assert list(shared) == list(plain)
    for name, run in shared.items():
        assert run.pair is PAIR
        assert (run.rules, run.events) == (plain[name].rules, plain[name].events)
        for table in ("bars", "orders", "signals"):
            ours, expected = getattr(run, table), getattr(plain[name], table)
            pd.testing.assert_frame_equal(ours, expected, check_exact=True)
    assert reports == sorted(reports) and reports[-1] == (400, 400)
    assert [child.is_alive() for child in children] == [False]


def test_a_users_policy_stays_in_this_process(children):
    class Mine(BuyAndHold):
        pass

    policies = {"hold": BuyAndHold(), "mine": Mine()}
    assert len(_choice.run_pair(PAIR, policies, Rules(window=100), spare_cores=True)) == 2
    assert not children


def job_that(in_a_worker):
    def job(part, tick=None):
        if tick is None:
            return in_a_worker()
        tick(0.5)
        return f"here {part}"

    return job


@pytest.mark.parametrize("fail", [lambda: 1 / 0, lambda: os._exit(1)], ids=["error", "death"])
def test_a_part_that_fails_in_a_worker_is_done_here(children, fail):
    assert _workers.with_spare_cores(job_that(fail), "ab", float) == ["here a", "here b"]
    assert children


def test_ctrl_c_leaves_no_worker_behind(children):
    def interrupt(done):
        if children:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        _workers.with_spare_cores(job_that(lambda: time.sleep(600)), "abc", interrupt)
    assert [child.is_alive() for child in children] == [False]


def test_the_work_is_done_where_no_process_can_start(children, monkeypatch):
    def refuse(*_, **__):
        raise OSError

    monkeypatch.setattr(loky, "ProcessPoolExecutor", refuse)
    assert _workers.with_spare_cores(job_that(str), "ab", float) == ["here a", "here b"]
