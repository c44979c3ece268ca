import dysts.flows
import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

from lanolem.study.data.dataset import data_hash, read_dataset, write_dataset
from lanolem.study.data.generate import generate
from lanolem.study.data.systems import load_system


def test_true_coefficients_reproduce_the_right_hand_side_of_all_71_systems(root):
    names = yaml.safe_load((root / "config/config.yaml").read_text())["systems"]
    assert len(set(names)) == 71
    rng = np.random.default_rng(0)
    for name in names:
        system, flow = load_system(name), getattr(dysts.flows, name)()
        plain = getattr(flow._rhs, "py_func", flow._rhs)
        assert system.powers.sum(axis=1).max() <= 4
        for point in flow.ic * rng.uniform(-2, 2, (5, len(flow.ic))):
            ours = system.rates @ np.prod(point**system.powers, axis=1)
            theirs = plain(*point, 1.7, *flow.param_list)
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12, err_msg=name)


def test_a_system_that_is_no_polynomial_is_refused():
    with pytest.raises(ValueError, match="Thomas"):
        load_system("Thomas")


@pytest.mark.parametrize("sampling", ["period", "fixed"])
def test_the_clean_series_solves_the_lorenz_equations_at_the_stated_step(sampling):
    data = generate("Lorenz", 0.25, 3, sampling, 80, 20)
    flow = dysts.flows.Lorenz()
    step = flow.period / 100 if sampling == "period" else 0.01

    def lorenz(_, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - flow.beta * s[2]]

    times = step * np.arange(100)
    solved = solve_ivp(
        lorenz, times[[0, -1]], data.clean[0], "LSODA", times, rtol=1e-11, atol=1e-11
    )
    np.testing.assert_allclose(data.times, times)
    np.testing.assert_allclose(data.clean, solved.y.T, atol=1e-5)


def test_a_seed_picks_start_and_noise_and_the_level_only_scales_it():
    low, high, other = (
        generate("Rossler", level, seed, "period", 500, 100)
        for level, seed in [(0.05, 0), (0.5, 0), (0.05, 1)]
    )
    noise = low.values - low.clean
    assert np.linalg.norm(noise) / np.linalg.norm(low.clean) == pytest.approx(0.05)
    np.testing.assert_allclose(noise.std(axis=0), noise.std(), rtol=0.1)
    np.testing.assert_array_equal(high.clean, low.clean)
    np.testing.assert_allclose(high.values - high.clean, 10 * noise, atol=1e-12)
    assert np.linalg.norm(other.clean[0] - low.clean[0]) > 0.1
    assert abs(np.corrcoef(noise.ravel(), (other.values - other.clean).ravel())[0, 1]) < 0.1
    assert len({data_hash(data) for data in (low, high, other)}) == 3


def test_a_stored_data_set_shows_a_method_neither_truth_nor_test_rows(tmp_path):
    data = generate("SprottB", 0.05, 0, "period", 50, 10)
    write_dataset(data, tmp_path / "data.npz")
    stored = read_dataset(tmp_path / "data.npz")
    assert data_hash(stored) == data_hash(data)
    seen = stored.training()
    assert seen.clean is seen.true_rates is seen.true_powers is None
    (values,), (times,), inputs = seen.arguments()
    np.testing.assert_array_equal(values, data.values[:50])
    assert (len(times), inputs) == (50, None)
