"""Call a function in a child process, so that it can be stopped and cannot take its caller down."""

import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from numba.core import event

# The limit is on CPU time, so that a busy machine changes no result. A child that waits for ever
# uses none, and is stopped when the clock has run this many times the limit.
WALL_FACTOR = 20

_TIMERS = {signal.SIGPROF, signal.SIGALRM}
_CRASHES = {signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL}


class Outcome(NamedTuple):
    """How a call ended: `status` is "ok", "failed" or "timeout"."""

    status: str
    value: Any
    reason: str
    cpu_seconds: float


class _Countdown(event.Listener):
    """Timers that stand still while numba compiles, which is no part of a fit."""

    def __init__(self, seconds: float) -> None:
        self.left = {signal.ITIMER_PROF: seconds, signal.ITIMER_REAL: seconds * WALL_FACTOR}
        self.pauses = 1

    def on_start(self, event: object = None) -> None:
        self.pauses += 1
        if self.pauses == 1:
            self.left = {timer: signal.setitimer(timer, 0)[0] for timer in self.left}

    def on_end(self, event: object = None) -> None:
        self.pauses -= 1
        if self.pauses == 0:
            for timer, seconds in self.left.items():
                signal.setitimer(timer, seconds)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Have the operating system end this process if the block takes so much CPU time.

    A Python handler would wait for a compiled kernel to return. The default action does not.
    """
    for timer_signal in _TIMERS:
        signal.signal(timer_signal, signal.SIG_DFL)
    countdown = _Countdown(seconds)
    countdown.on_end()
    try:
        with event.install_listener("numba:compiler_lock", countdown):
            yield
    finally:
        countdown.on_start()


def call_isolated(function: Callable[[], Any], seconds: float) -> Outcome:
    """Run `function` for at most `seconds` of CPU time.

    Raises ChildProcessError if the fault lies with the machine: a missing package, a full
    disk, or a kill from outside, as for lack of memory. Such a call is no result, and is repeated.
    """
    sys.stdout.flush()
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.close(reader)
            with time_limit(seconds), os.fdopen(writer, "wb") as pipe:
                pickle.dump(_attempt(function), pipe)
            sys.stdout.flush()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        answer = pipe.read()
    _, status, usage = os.wait4(child, 0)
    code, used = os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime
    if code == 0:
        value, reason = pickle.loads(answer)
        return Outcome("failed" if reason else "ok", value, reason, used)
    if -code in _TIMERS:
        return Outcome("timeout", None, f"Stopped at the time limit of {seconds:g} s.", used)
    if -code in _CRASHES:
        return Outcome("failed", None, f"Crashed with {signal.Signals(-code).name}.", used)
    raise ChildProcessError(f"The fit's process ended with status {code}.")


def _attempt(function: Callable[[], Any]) -> tuple[Any, str]:
    try:
        return function(), ""
    except (ImportError, OSError):
        raise
    except Exception as error:
        traceback.print_exc()
        return None, f"{type(error).__name__}: {error}"
