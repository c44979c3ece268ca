"""Networks of first-order flows, and the variants of a law, against matrix exponentials."""

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.linalg import expm

from lanolem.formulas.networks import Flow, graph_bits


def sampled(matrix, start, times, noise, seed=0):
    clean = np.array([expm(np.array(matrix) * time) @ start for time in times])
    return clean + np.random.default_rng(seed).normal(0, noise, clean.shape)


def test_a_branched_scheme_is_found_with_one_constant_for_each_transfer(fit):
    times = np.linspace(0, 30, 16)
    matrix = [[-0.3, 0, 0, 0], [0.2, -0.12, 0, 0], [0.1, 0, -0.05, 0], [0, 0.12, 0, 0]]
    estimator = fit(sampled(matrix, [100, 0, 0, 0], times, 0.6), times, terms="auto")
    assert estimator.law_ == "first-order network"
    truth = {"k12": 0.2, "k13": 0.1, "k24": 0.12, "k30": 0.05}
    assert estimator.parameters().value.to_dict() == pytest.approx(truth, rel=0.1)


def test_an_input_may_enter_any_compartment(fit):
    times, feed = np.arange(60.0), np.repeat([2.0, 0, 5, 0, 1, 0], 10)

    def rates(s, t):
        return [0.25 * s[1] - 0.1 * s[0], 1.5 * feed[min(int(t), 59)] - 0.25 * s[1]]

    values = odeint(rates, [0, 0], times, hmax=0.1) + np.random.default_rng(1).normal(
        0, 0.3, (60, 2)
    )
    estimator = fit(values, times, feed, terms="laws")
    truth = {"k10": 0.1, "k21": 0.25, "g12": 1.5}
    assert estimator.parameters().value.to_dict() == pytest.approx(truth, rel=0.08)


def test_a_loop_costs_more_than_a_chain():
    chain, loop = ([Flow(1, 2), Flow(2, 3), Flow(*last)] for last in ((1, 3), (3, 1)))
    assert graph_bits(loop, 3, 1, per_loop=4) - graph_bits(loop, 3, 1, per_loop=0) == 4
    assert graph_bits(chain, 3, 1, per_loop=4) == graph_bits(chain, 3, 1, per_loop=0)


def test_a_lag_phase_in_logarithms(fit):
    hours, rate = np.linspace(0, 30, 22), 0.35 * np.log(10)
    adjusted = hours + np.log(1e-3 + np.exp(-rate * hours) * (1 - 1e-3)) / rate
    logs = 3 + 0.35 * adjusted - np.log10(1 + np.expm1(rate * adjusted) / 1e6)
    values = logs + np.random.default_rng(2).normal(0, 0.06, 22)
    estimator = fit(values, hours, terms="auto", n_states="auto", field="microbiology")
    assert estimator.law_ == "logistic growth of a logarithm after a lag"
    assert estimator.parameters().value[["mu", "top"]].tolist() == pytest.approx(
        [0.35, 9], rel=0.07
    )


def test_an_offset_of_the_sensor(fit):
    times = np.linspace(0, 9.8, 120)
    values = 5 + (3 - 0.3 * times) ** 2 + np.random.default_rng(3).normal(0, 0.03, 120)
    estimator = fit(values, times, terms="laws", field="fluids")
    assert estimator.law_ == "Torricelli's law of draining with an offset"
    assert estimator.parameters().value.tolist() == pytest.approx([0.6, 5], rel=0.03)


def test_a_running_total_of_cases(fit):
    days = np.arange(0, 70, 0.5)
    path = odeint(
        lambda s, _: [-0.5 * s[0] * s[1], (0.5 * s[0] - 0.1) * s[1], 100 * s[1]], [1, 1e-3, 0], days
    )
    values = path[:, 2] + np.random.default_rng(4).normal(0, 2, 140)
    estimator = fit(values, days, terms="laws", n_states="auto", field="epidemics")
    assert estimator.law_ == "SIR epidemic, as a running total"
    assert estimator.parameters().value["gamma"] == pytest.approx(0.1, rel=0.1)


def test_two_runs_that_differ_choose_the_law_together(fit, found):
    times, random = np.linspace(0, 14, 10), np.random.default_rng(5)
    runs = [size / (1 + 24 * np.exp(-0.6 * times)) + random.normal(0, 4, 10) for size in (300, 520)]
    estimator = fit(runs, times[1], terms="auto", n_states="auto")
    assert estimator.law_ == "logistic growth"
    assert list(found(estimator)["runs-differ"]["spreads"]) == ["K"]
