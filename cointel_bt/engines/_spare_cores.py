"""Sharing a few long jobs between this process and the machine's other cores.

This process starts on the jobs at once, and each child joins in when it has loaded the package. A
child is only ever a short cut: a job that fails or warns there is done again here, where the user
sees it. So results, errors and warnings are those of doing every job in this process.
"""

import contextlib
import pickle
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import IO, Any, cast

# Each needs about 200 MB, and beyond this many the longest job sets the time.
_MOST_CHILDREN = 3
_START = (
    "import gc, sys; gc.set_threshold(100_000); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)


def share_out(
    jobs: Sequence[Callable[[], Any]], run_here: Callable[[int], Any], done: Callable[[int], None]
) -> list[Any]:
    """The result of each job, which must be picklable, not ``None``, and free of side effects.

    Args:
        jobs: What a child calls.
        run_here: Does the job of that number in this process.
        done: Told the number of each job that a child has finished, from another thread.
    """
    import loky  # It knows of a container's limits, unlike os.cpu_count.

    waiting = deque(range(1, len(jobs)))
    results: list[Future[Any]] = [Future() for _ in jobs]
    with contextlib.ExitStack() as children:
        for _ in range(min(loky.cpu_count() - 1, len(waiting), _MOST_CHILDREN)):
            with contextlib.suppress(OSError):
                child = _start_child()
                feeder = threading.Thread(
                    target=_feed, args=(child, jobs, waiting, results, done), daemon=True
                )
                feeder.start()
                children.callback(_stop_child, child, feeder)
        number: int | None = 0
        while number is not None:
            results[number].set_result(run_here(number))
            number = _take(waiting)
        return [
            run_here(number) if (found := result.result()) is None else found
            for number, result in enumerate(results)
        ]


def _take(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _start_child() -> "subprocess.Popen[bytes]":
    # In a session of its own it does not get the terminal's Ctrl-C, which is ours to answer.
    return subprocess.Popen(
        [sys.executable, "-c", _START, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _stop_child(child: "subprocess.Popen[bytes]", feeder: threading.Thread) -> None:
    child.kill()
    feeder.join()
    child.wait()
    for pipe in (child.stdout, child.stdin):
        with contextlib.suppress(OSError):
            cast(IO[bytes], pipe).close()


def _feed(
    child: "subprocess.Popen[bytes]",
    jobs: Sequence[Callable[[], Any]],
    waiting: deque[int],
    results: "Sequence[Future[Any]]",
    done: Callable[[int], None],
) -> None:
    """Keep a child busy until the jobs run out or it fails. A failed job's result is ``None``."""
    requests, answers = cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)
    with contextlib.suppress(Exception):
        pickle.load(answers)
        while (number := _take(waiting)) is not None:
            found = None
            try:
                _send(jobs[number], requests)
                found = pickle.load(answers)
                done(number)
            finally:
                results[number].set_result(found)


def _send(value: Any, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe)
    pipe.flush()


def serve() -> None:
    """A child's life: say that it is ready, then do jobs until one fails or the parent is gone."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    _send(True, answers)
    while True:
        job = pickle.load(sys.stdin.buffer)
        with warnings.catch_warnings(record=True) as raised:
            found = job()
        if raised:
            return
        _send(found, answers)
