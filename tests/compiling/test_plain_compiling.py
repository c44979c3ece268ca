"""A numba whose private parts have changed costs speed, and no result."""

import json
import subprocess
import sys

import numpy as np
import pytest

NEWER = "numba.version_info = numba.version_info._replace(short=(9, 0))"
SMALL = """
from lanolem.compiling.decorators import scalar_kernel, scalar_routine
double = scalar_routine(lambda x: 2 * x)
answer = scalar_kernel(lambda x: double(x) + 1)(20)
"""
FIT = """
import numpy as np
from lanolem import LaNoLem
t = 0.1 * np.arange(150)
values = np.c_[np.cos(t), np.sin(t)] + 0.02 * np.random.default_rng(0).normal(size=(150, 2))
answer = LaNoLem(degree=2, l1=[0, 1], l2=[0]).fit(values, 0.1).coefficients().tolist()
"""


def run(change, code):
    """The code's answer, the number of lanes and the warnings, after this change to numba."""
    report = "from lanolem.em.lanes import LANES; print(json.dumps([answer, LANES]))"
    program = "\n".join(["import json, numba, numba.core.typed_passes", change, code, report])
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return *json.loads(done.stdout), done.stderr


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.compiler.CompileResult._rebuild",
        "del numba.core.compiler_machinery.register_pass",
        f"{NEWER}; del numba.core.codegen.CPUCodegen.magic_tuple",
    ],
)
def test_a_missing_private_part_leads_to_plain_compiling(change):
    answer, lanes, said = run(change, SMALL)
    assert (answer, lanes) == (41, 1)
    assert said.count("falls back on plain compiling") == 1


def test_a_newer_numba_that_passes_the_self_test_stays_fast():
    assert run(NEWER, SMALL) == (41, 8, "")


def test_a_plainly_compiled_fit_equals_the_usual_one():
    plain, lanes, _ = run("del numba.core.compiler.CompileResult._rebuild", FIT)
    usual = {}
    exec(FIT, usual)
    assert lanes == 1
    assert np.count_nonzero(plain) >= 2
    np.testing.assert_allclose(plain, usual["answer"], atol=1e-7)
