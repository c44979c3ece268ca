import numpy as np
import pytest
from scipy.stats import norm

from lanolem.em import mdl


def test_model_bits_of_a_worked_case():
    # Two states and four columns, over 1, x, y, x², xy, y².
    change = np.array([[0.0, 0.0, 0.1, 0.0, 0.0, 0.0], [0.5, 0.0, -0.2, 0.0, 0.3, 0.0]])
    a = 3 * (1 + 1 + 32)  # A = [[1, 0.1], [0, 0.8]]
    f = 1 * (1 + 1.584963 + 32)  # log₂ 3 for the place among the three quadratic terms
    b = 1 * (1 + 32)
    c = 8 * (1 + 2 + 32)
    u = 4 * (2 + 32)
    assert mdl.model_bits(change, n_variables=2, n_columns=4) == pytest.approx(a + f + b + c + u)


def test_data_bits_are_the_errors_negative_log_likelihood():
    errors = np.array([-1.0, 3.0, 3.0, -1.0, 1.0])
    expected = -np.log2(norm.pdf(errors, loc=1.0, scale=np.sqrt(3.2))).sum()
    assert mdl.data_bits(errors.sum(), errors @ errors, 5) == pytest.approx(expected)
