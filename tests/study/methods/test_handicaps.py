"""The limits that docs/results.md states for the paper's baselines follow from the systems."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from lanolem.study.data.systems import load_system
from lanolem.study.methods.baselines import optimizers, ssr

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def rates():
    names = yaml.safe_load((ROOT / "config/config.yaml").read_text())["systems"]
    return {name: load_system(name).rates for name in names}


@pytest.fixture(scope="module")
def page():
    return " ".join((ROOT / "docs/results.md").read_text().split())


def test_ssr_is_exact_only_where_all_equations_are_equally_long(rates, page):
    values = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=0)
    assert len(set(np.count_nonzero(ssr.fit(values, np.arange(200)).rates, axis=1))) == 1
    even = [name for name, true in rates.items() if len(set(np.count_nonzero(true, axis=1))) == 1]
    assert f"{len(even)} of the {len(rates)} systems can be exact" in page


def test_the_systems_beyond_miosr_and_stlsq_are_named(rates, page):
    long = [name for name, true in rates.items() if np.count_nonzero(true, axis=1).max() > 5]
    small = [
        name for name, true in rates.items() if abs(true[true != 0]).min() < optimizers.THRESHOLD
    ]
    for names in (long, small):
        assert f"rules out {len(names)} systems: {', '.join(names)}" in page
