import os
import signal
import time

import numba
import pytest
from numba.core.compiler_lock import global_compiler_lock

from lanolem.study.methods.fits import practice_data, read_fits, run_fitter, write_fits
from lanolem.study.methods.isolation import call_isolated


def test_a_value_and_an_error_come_back():
    assert call_isolated(lambda: [1, 2], 10)[:3] == ("ok", [1, 2], "")
    assert call_isolated(lambda: 1 / 0, 10)[:3] == (
        "failed",
        None,
        "ZeroDivisionError: division by zero",
    )


def test_the_limit_stops_a_kernel_that_never_returns():
    @numba.njit("float64(float64)")
    def stuck(x):
        while x < 2:
            x = 3.9 * x * (1 - x)
        return x

    outcome = call_isolated(lambda: stuck(0.3), 0.2)
    assert (outcome.status, outcome.reason) == ("timeout", "Stopped at the time limit of 0.2 s.")


def test_compiling_does_not_count_against_the_limit():
    def compile_slowly():
        with global_compiler_lock:
            time.sleep(1.5)  # past the limit on the clock, which is 1 s

    assert call_isolated(compile_slowly, 0.05).status == "ok"


def test_the_limit_stops_a_call_that_only_waits():
    assert call_isolated(lambda: time.sleep(1000), 0.05).status == "timeout"


def test_a_crash_is_a_result_but_a_kill_or_a_missing_package_is_not():
    def crash():
        signal.signal(signal.SIGSEGV, signal.SIG_DFL)  # or pytest's handler prints a stack
        os.kill(os.getpid(), signal.SIGSEGV)

    assert call_isolated(crash, 10).reason == "Crashed with SIGSEGV."
    for fault in (lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: __import__("absent_")):
        with pytest.raises(ChildProcessError):
            call_isolated(fault, 10)


def test_a_failed_search_leaves_a_reason_for_each_of_its_methods(tmp_path):
    fits = run_fitter("lanolem", practice_data(3), {"degree": -1}, timeout=60)
    write_fits(fits, tmp_path / "fits.json", commit="abc")
    stored = read_fits(tmp_path / "fits.json")
    assert stored.keys() == {"lanolem", "lanolem_l", "lanolem_n"}
    for fit in stored.values():
        assert fit["status"] == "failed"
        assert "degree" in fit["reason"]
