"""Doing the parts of a job here, on local cores, or on a Dask cluster.

The caller cuts the work without regard to who will do it, and gets the results back in the order
of the parts. That is why the answer is the same however the work is divided.
"""

import contextlib
import os
import pickle
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from cointel_bt import __version__
from cointel_bt._checks import check_count
from cointel_bt._lazy import require
from cointel_bt.errors import SettingError, WorkerError
from cointel_bt.policies._names import AnyPolicy
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.each_pair import EachPair
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.policies._portfolio.selecting import SelectingPolicy
from cointel_bt.policies._portfolio.selectors import PairSelector

Part = TypeVar("Part")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]

MAX_JOBS = 512
_CONNECT_SECONDS = 10.0
# A cluster that has just been asked for may need a while to start its first worker.
_WORKER_SECONDS = 120.0
_BULKY_PARTS_A_WORKER = 2
# Each needs about 200 MB, and beyond this many the longest of a few parts sets the time.
_MOST_SPARE_CORES = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: In a local worker, the job that it was started with.
_job_here: list[bytes] = []


@dataclass(frozen=True)
class Workers:
    """Who does the work.

    Attributes:
        jobs: Local processes. One is this process, and −1 starts one for each core.
        scheduler: The address of a Dask scheduler, in place of local processes.
    """

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs != -1:
            check_count("jobs", self.jobs, 1, MAX_JOBS)
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise SettingError(
                f"scheduler is {self.scheduler!r}. Give its address, such as tcp://127.0.0.1:8786."
            )
        if self.scheduler and self.jobs != 1:
            raise SettingError("Both jobs and a scheduler were given. Give one of them.")

    def map(
        self,
        job: Callable[[Part], Result],
        parts: Sequence[Part],
        policies: Iterable[AnyPolicy],
        progress: Progress | None = None,
        *,
        bulky: bool = False,
    ) -> Iterator[Result]:
        """``job(part)`` for each part in turn. ``policies`` are those that the job carries.

        Each worker is sent the job once. Where results are ``bulky``, only a few parts for each
        worker are under way at a time, so that results cannot pile up behind a slow one.
        """
        results: Iterator[Result]
        if self.scheduler:
            results = _on_cluster(self.scheduler, *_pack(job, parts, policies), bulky)
        elif self.jobs != 1 and len(parts) > 1:
            results = _on_cores(self.jobs, *_pack(job, parts, policies), bulky)
        else:
            results = map(job, parts)
        for done, result in enumerate(results, 1):
            if progress:
                progress(done, len(parts))
            yield result


def with_spare_cores(
    job: Callable[..., Result], parts: Sequence[Part], progress: Callable[[float], None]
) -> list[Result]:
    """``job(part)`` for a few long parts, shared between this process and the other cores.

    This process starts at once, while the workers load the package. A part that fails in a worker
    is done again here, so errors are those of doing every part in this process.

    Args:
        job: Free of side effects. Here it gets a second argument, which it must call often with the
            share of its part that is done. That is when idle workers are given their next parts.
        parts: In the order of the results.
        progress: Told how many parts are done, with a fraction for the one under way here.
    """
    import loky

    spare = min(loky.cpu_count() - 1, len(parts) - 1, _MOST_SPARE_CORES)
    packed, pieces = _pack(job, parts, ())
    waiting, sent, results = deque(range(len(parts))), dict[int, Any](), dict[int, Result]()

    def tick(share: float) -> None:
        busy = sum(not future.done() for future in sent.values())
        progress(len(results) + len(sent) - busy + share)
        if pool and waiting and busy < spare:
            with contextlib.suppress(OSError, loky.BrokenProcessPool):
                sent[waiting[0]] = pool.submit(_do_here, pieces[waiting[0]], __version__)
                waiting.popleft()

    with contextlib.ExitStack() as stack:
        pool = None
        with contextlib.suppress(OSError, NotImplementedError):
            pool = stack.enter_context(_local_pool(spare, packed)) if spare else None
        while waiting or sent:
            at = waiting.popleft() if waiting else next(iter(sent))
            future = sent.pop(at, None)
            succeeded = future and not future.exception()
            results[at] = future.result() if succeeded else job(parts[at], tick)
    progress(len(parts))
    return [results[at] for at in range(len(parts))]


def _pack(
    job: Any, parts: Sequence[Any], policies: Iterable[AnyPolicy]
) -> tuple[bytes, list[bytes]]:
    """The work as bytes, with the code of a user's policy, whose file a worker may not have."""
    import cloudpickle

    homes = {
        kind.__module__
        for policy in policies
        for piece in _pieces(policy)
        for kind in type(piece).__mro__
        if issubclass(kind, Policy | PortfolioPolicy | PairSelector)
        and kind.__module__.partition(".")[0] != "cointel_bt"
    }
    with contextlib.ExitStack() as undo:
        for name in homes & set(sys.modules) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        try:
            return cloudpickle.dumps(job), [cloudpickle.dumps(part) for part in parts]
        except (TypeError, pickle.PicklingError) as error:
            raise SettingError(
                f"A policy cannot be sent to another process: {error}. Open files, locks and "
                "connections in its start(), or leave out --jobs and --scheduler."
            ) from error


def _pieces(policy: AnyPolicy) -> Iterator[object]:
    """The policy, and whatever inside it may be of a user's class."""
    yield policy
    if isinstance(policy, SelectingPolicy):
        yield policy._selector
    if isinstance(policy, EachPair):
        yield policy.policy


def _receive(job: bytes) -> None:
    _job_here[:] = [job]


def _do_here(part: bytes, version: str) -> Any:
    return _do(part, _job_here[0], version)


def _do(part: bytes, job: bytes, version: str) -> Any:
    """Runs in the worker, on bytes that :func:`_pack` has just made."""
    if version != __version__:
        raise WorkerError(
            f"A worker has cointel_bt {__version__}, and this is {version}. "
            "Install the same version on every worker."
        )
    try:
        work, piece = pickle.loads(job), pickle.loads(part)
    except ImportError as error:
        raise WorkerError(f"A worker lacks what a policy imports: {error}. Install it.") from error
    return work(piece)


@contextlib.contextmanager
def _local_pool(count: int, job: bytes) -> Iterator[Any]:
    # Unlike multiprocessing, loky neither forks a threaded process nor reruns the user's script.
    import loky

    threads = {name: os.environ.get(name, one) for name, one in _ONE_THREAD.items()}
    pool = loky.ProcessPoolExecutor(count, initializer=_receive, initargs=(job,), env=threads)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _on_cores(jobs: int, job: bytes, parts: list[bytes], bulky: bool) -> Iterator[Any]:
    import loky

    count = min(loky.cpu_count() if jobs == -1 else jobs, len(parts))
    try:
        with _local_pool(count, job) as pool:
            futures = (pool.submit(_do_here, part, __version__) for part in parts)
            yield from _in_order(futures, lambda: count if bulky else len(parts))
    except loky.BrokenProcessPool as error:
        raise WorkerError(
            "A worker process died, perhaps for want of memory. Run again with fewer --jobs."
        ) from error


def _on_cluster(address: str, job: bytes, parts: list[bytes], bulky: bool) -> Iterator[Any]:
    distributed = require("distributed", "cluster")
    with _connect(distributed, address) as client:
        # The scheduler gives a lost worker's parts to the others. It can make the job again too.
        with warnings.catch_warnings():
            # Dask advises scattering a large job, but what is scattered dies with its workers.
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(bytes, job, pure=False)
        futures: Iterator[Any]
        given = {"job": shared, "version": __version__, "pure": False}
        try:
            if bulky:
                futures = (client.submit(_do, part, **given) for part in parts)
                yield from _in_order(futures, lambda: sum(client.nthreads().values()))
            else:
                futures = iter(client.map(_do, parts, **given))
                yield from _in_order(futures, lambda: len(parts))
        except distributed.KilledWorker as error:
            raise WorkerError(
                "One part of the work killed several workers in turn. Give each 1 GB of memory."
            ) from error
        except distributed.CancelledError as error:
            raise WorkerError(
                f"The scheduler at {address} dropped the work. Check it, and run again."
            ) from error


@contextlib.contextmanager
def _connect(distributed: Any, address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkerError(
            f"Cannot reach a Dask scheduler at {address}: {error}. "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            client.run(__import__, "cointel_bt")
        except TimeoutError as error:
            raise WorkerError(
                f"The scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from error
        except ImportError as error:
            raise WorkerError("A worker lacks cointel_bt. Install it on every worker.") from error
        yield client


def _in_order(futures: Iterator[Any], workers: Callable[[], int]) -> Iterator[Any]:
    """Each result, drawing enough futures to keep the workers busy, and letting go of each."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > _BULKY_PARTS_A_WORKER * workers():
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
