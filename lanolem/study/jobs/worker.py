"""Run the workflow's scripts, each job in a fork of a process that has done the imports already.

Importing pysindy or loading numba's kernels takes seconds, and most fits take less. So
`workflow/scripts/launch.py` starts one worker for each kind of job, and hands it the jobs through a
socket in a private folder. A worker ends with the Snakemake process that it serves.

A script defines `main(*arguments)`, and may define `warm_up(variant)`.
"""

import ast
import contextlib
import fcntl
import gc
import json
import os
import resource
import runpy
import shutil
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from lanolem.errors import InputError
from lanolem.study.jobs.failures import COST_MARK
from lanolem.study.methods.isolation import time_limit

_POLL_SECONDS = 0.5  # how soon a worker notices that Snakemake is gone
_WARM_UP_SECONDS = 45  # ten times the longest, compiling aside; past it each job runs alone
_WHOLE_JOB = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)


def run_alone(script: str, arguments: list[str]) -> int:
    """Run one job in this process, and return its exit status."""
    return _run(runpy.run_path(script)["main"], arguments, start_up=_cpu_seconds())


def serve(script: str, variant: str, listener: socket.socket, owner: int) -> None:
    """Fork a job for each connection, for as long as the process `owner` lives."""
    names = runpy.run_path(script)
    # A fault here will meet the job too, and is reported there.
    with contextlib.suppress(Exception), time_limit(_WARM_UP_SECONDS):
        names["warm_up"](variant)
    gc.freeze()  # Or each fork's first collection would copy every page of the heap.
    listener.settimeout(_POLL_SECONDS)
    jobs: set[int] = set()
    charged = 0.0
    try:
        while _is_alive(owner):
            jobs = {job for job in jobs if os.waitpid(job, os.WNOHANG)[0] == 0}
            try:
                connection, _ = listener.accept()
            except TimeoutError:
                continue
            used = _cpu_seconds(resource.RUSAGE_SELF)
            with connection:
                if (job := os.fork()) == 0:
                    listener.close()
                    _run_forked(names["main"], connection, start_up=used - charged)
            jobs.add(job)
            charged = used
    finally:
        for job in jobs:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(job, signal.SIGKILL)
    shutil.rmtree(Path(listener.getsockname()).parent, ignore_errors=True)


def _run_forked(main: Callable[..., None], connection: socket.socket, start_up: float) -> None:
    try:
        os.setpgid(0, 0)
        _, streams, _, _ = socket.recv_fds(connection, 1, 2)
        for number, stream in enumerate(streams, start=1):
            os.dup2(stream, number)
        arguments = ast.literal_eval(connection.makefile().readline())
        connection.sendall(b"+")
        # If the launcher is killed, its socket closes, and Linux then ends this process group.
        fcntl.fcntl(connection, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(connection, fcntl.F_SETFL, os.O_ASYNC)
        connection.sendall(bytes([_run(main, arguments, start_up + _cpu_seconds())]))
    finally:
        os._exit(0)


def _run(main: Callable[..., None], arguments: list[str], start_up: float) -> int:
    before = _cpu_seconds()
    status = 1
    try:
        main(*arguments)
        status = 0
    except (InputError, ConnectionError) as error:
        print(f"Error: {error}", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    peak = max(resource.getrusage(who).ru_maxrss for who in _WHOLE_JOB)
    cost = {
        "seconds": round(_cpu_seconds() - before, 4),
        "start_up": round(start_up, 4),
        "peak_mb": round(peak / (2**20 if sys.platform == "darwin" else 2**10)),
    }
    sys.stdout.flush()
    print(COST_MARK + json.dumps(cost), file=sys.stderr, flush=True)
    return status


def _cpu_seconds(*whose: int) -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in whose or _WHOLE_JOB)


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError:
        return False
    return True
