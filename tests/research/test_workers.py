"""Local processes and a real Dask cluster on loopback give what one process gives."""

import os
import signal
import socket
import threading
from dataclasses import dataclass
from types import SimpleNamespace

import pandas as pd
import pytest

from cointel_bt.engines import _workers
from cointel_bt.errors import CointelError, SettingError
from cointel_bt.policies import Policy
from cointel_bt.research import study, sweep
from cointel_bt.research._study import plan
from tests.portfolio.universes import ragged
from tests.support import REVERTING, Scripted, gappy_pair

OWN_POLICY = """
import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cointel_bt.policies import PairSelector, Policy


class Neighbours(PairSelector):
    def select(self, candidates):
        return zip(candidates.symbols[::2], candidates.symbols[1::2])


def towards_the_laggard(x, y):
    return np.sign(y[:, -1] / y[:, 0] - x[:, -1] / x[:, 0])


@dataclass
class Laggard(Policy):
    size: float = 0.4
    log: str = ""

    def start(self, setup):
        if self.log:
            Path(self.log, str(os.getpid())).touch()
            time.sleep(0.05)

    def decide(self, bar):
        weight = self.size * towards_the_laggard(*bar.history(10))
        return weight, -weight
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN_POLICY)
    return f"{tmp_path / 'own.py'}:Laggard"


@pytest.fixture
def small_study(own, monkeypatch):
    monkeypatch.setattr(plan, "_CHUNK_PATHS", 2)

    def run(**options):
        strategies = ["control", "bands", own]
        sizes = {"paths": 9, "bars": 12, "window": 25, "parameters": "true"}
        return study(REVERTING, strategies, stress="drift", **sizes, **options).outcomes

    return run


@pytest.fixture
def portfolio_sweep(own):
    def run(**options):
        grid = {"size": [0.1, 0.4], "pairs": [2, 4], "cost_bps": [0, 9]}
        given = {"selector": own.replace("Laggard", "Neighbours"), "window": 60, "train": 20}
        result = sweep(ragged(bars=145), [own, "peers"], grid, step=10, **given, **options)
        return result.to_dict(), result.bars.to_dict()

    return run


def local_cluster(workers):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )


def test_local_processes_give_identical_outcomes(small_study, tmp_path_factory):
    log = tmp_path_factory.mktemp("log")
    divided = small_study(jobs=2, log=str(log))
    pd.testing.assert_frame_equal(divided, small_study(), check_exact=True)
    processes = {int(file.name) for file in log.iterdir()}
    assert processes
    assert os.getpid() not in processes


def test_local_processes_give_an_identical_sweep_of_a_portfolio(portfolio_sweep):
    calls = []
    assert portfolio_sweep(jobs=2, progress=lambda *call: calls.append(call)) == portfolio_sweep()
    assert calls == [(done, 6) for done in range(1, 7)]


def test_parts_are_handed_out_only_a_few_ahead_of_the_results_taken():
    futures = iter([SimpleNamespace(result=int)] * 100)
    assert next(_workers._in_order(futures, lambda: 3)) == 0
    assert len(list(futures)) == 93


def test_a_cluster_gives_identical_results_though_a_worker_is_killed(
    small_study, portfolio_sweep, own, tmp_path
):
    log, killed = tmp_path / "log", []
    log.mkdir()
    walk = (gappy_pair(90), [own, "zscore"], {"size": [0.1, 0.4], "lookback": [5, 9]})
    with local_cluster(2) as cluster:
        address, ours = cluster.scheduler_address, {n.pid for n in cluster.workers.values()}

        def kill_a_busy_worker(done, total):
            if done == 3:
                busy = {int(file.name) for file in log.iterdir()} & ours
                killed.append((busy.pop(), total))
                os.kill(killed[0][0], signal.SIGKILL)

        outcomes = small_study(scheduler=address, log=str(log), progress=kill_a_busy_worker)
        swept = sweep(*walk, window=20, train=20, step=10, scheduler=address)
        assert portfolio_sweep(scheduler=address) == portfolio_sweep()
        with pytest.raises(SettingError, match="asked for 10 closes"):
            study(REVERTING, own, paths=2, bars=5, window=0, scheduler=address)
        assert killed[0][0] not in {nanny.pid for nanny in cluster.workers.values()}
    assert [total for _, total in killed] == [30]
    pd.testing.assert_frame_equal(outcomes, small_study(), check_exact=True)
    assert swept.to_dict() == sweep(*walk, window=20, train=20, step=10).to_dict()


def test_a_cluster_without_workers_is_reported(small_study, monkeypatch):
    monkeypatch.setattr(_workers, "_WORKER_SECONDS", 0.2)
    with local_cluster(0) as cluster, pytest.raises(CointelError, match="has no workers"):
        small_study(scheduler=cluster.scheduler_address)


def test_a_scheduler_that_does_not_answer_is_reported(small_study, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(CointelError, match="Cannot reach a Dask scheduler"):
            small_study(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_local_process_that_dies_is_reported():
    with pytest.raises(CointelError, match="worker process died"):
        list(_workers.Workers(jobs=2).map(os._exit, [1, 1], []))


def test_a_worker_of_another_version_refuses():
    with pytest.raises(CointelError, match="same version"):
        _workers._do(b"", b"", "0.0.0")


def test_a_policy_that_cannot_be_sent_is_refused():
    @dataclass
    class Locked(Policy):
        lock: object

        def decide(self, bar):
            return None

    with pytest.raises(SettingError, match="cannot be sent"):
        study(REVERTING, [Scripted(), Locked(threading.Lock())], paths=2000, jobs=2)
