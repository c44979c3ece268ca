"""Settings for every test."""

import os

# Before NumPy loads: its matrices are small here, and BLAS threads only contend for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from hypothesis import HealthCheck, settings  # noqa: E402

pytest_plugins = ["tests.fixtures.polynomials", "tests.fixtures.stated"]

# The same examples on every run, and no deadline, since a first call may compile.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")
