"""The entry point, and a clean end after Ctrl-C or a failed write.

It imports next to nothing, so that it is in charge before the slow imports begin.
"""

import _thread
import contextlib
import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

_INTERRUPTED = 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``cointel`` and return its exit status.

    Args:
        argv: The arguments after ``cointel``. By default, those of this process.
    """
    try:
        with _plain_interrupts():
            from cointel_bt.cli._app import run

            status = run(list(sys.argv[1:] if argv is None else argv))
            if sys.stdout:
                sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _drain(sys.stdout)
        return 1
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        _drain(sys.stdout)
        with contextlib.suppress(OSError):
            print(
                f"Error: Cannot write the output: {error.strerror}. "
                "Free some space, or send it to another disk.",
                file=sys.stderr,
            )
        _drain(sys.stderr)
        return 2


@contextlib.contextmanager
def _plain_interrupts() -> Iterator[None]:
    """Make Ctrl-C come out as ``KeyboardInterrupt``, whatever the code that it lands in does."""
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, report = False, sys.unraisablehook

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def unraisable(lost: Any) -> None:
        # Python drops an exception raised in a finaliser, and imports run many of those.
        if lost.exc_type is KeyboardInterrupt:
            again = threading.Timer(0.05, _thread.interrupt_main)
            again.daemon = True
            again.start()
        else:
            report(lost)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = unraisable
    try:
        yield
    except Exception as error:
        # An interrupted extension module reports an ImportError, for one.
        if pressed:
            raise KeyboardInterrupt from error
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report


def _drain(stream: TextIO) -> None:
    """Drop what a stream cannot take, or Python would try again at exit and complain."""
    try:
        stream.flush()
    except OSError:
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
