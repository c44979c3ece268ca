import numpy as np
import pytest

from lanolem import LaNoLem
from lanolem.em import fit_penalties

pytestmark = pytest.mark.filterwarnings("ignore::lanolem.FitWarning")
GRID = {"degree": 2, "l1": (0, 10, 100, 500), "l2": (0, 10)}


@pytest.fixture(scope="module")
def long_record():
    rng, states = np.random.default_rng(0), np.zeros((2500, 2))
    for row in range(1, len(states)):
        states[row] = [[0.9, 0.2], [-0.2, 0.9]] @ states[row - 1] + rng.normal(0, 0.5, 2)
    return states + rng.normal(0, 0.3, states.shape)


def test_screening_on_the_first_rows_costs_few_bits(long_record):
    screened = LaNoLem(**GRID).fit(long_record)
    whole = LaNoLem(prune=False, **GRID).fit(long_record)
    assert screened.candidates_.failure.str.contains("first 1,000 rows").any()
    assert screened.mdl_ == pytest.approx(whole.mdl_, rel=0.01)
    np.testing.assert_allclose(screened.coefficients(), whole.coefficients(), atol=0.03)


def test_the_ablations_still_share_one_search(long_record):
    for penalty, shared in fit_penalties(LaNoLem(**GRID), long_record).items():
        alone = LaNoLem(penalty=penalty, **GRID).fit(long_record)
        assert np.array_equal(shared.coefficients(), alone.coefficients())
