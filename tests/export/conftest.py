"""Models of every form, with given numbers, so that no test waits for a fit."""

from dataclasses import replace

import numpy as np
import pytest

from lanolem import LaNoLemODE
from lanolem.data.clock import Clock
from lanolem.data.series import Layout
from lanolem.formulas.declarations import read_declarations
from lanolem.formulas.knowledge import parse_knowledge
from lanolem.model.estimate import LastState
from lanolem.model.result import Fitted, Result
from lanolem.model.state_space import Model


@pytest.fixture(scope="session")
def stated():
    def build(statements, values, columns=("x",), inputs=(), names=None, clock=None, **changes):
        """`names` then replaces those of the states, the columns and the inputs."""
        declared = read_declarations(statements, columns, inputs)
        knowledge = parse_knowledge(declared, declared.n_states, 1)
        system, states = knowledge.system, knowledge.names.states
        k, d, extra = len(states), len(columns), len(system.per_run)
        loadings = [[float(column == state) for state in states] for column in columns]
        model = Model(
            *("flow", system, values, 0.25, loadings, np.zeros(d), np.zeros((k, k))),
            *(0.01 * np.eye(d), np.ones(k), np.eye(k), np.zeros((0, k + len(inputs)))),
            cov=1e-4 * np.eye(len(values)),
            spreads=np.full(extra, 0.2),
        )
        states, columns, inputs = (
            tuple((names or {}).get(name, name) for name in own)
            for own in (states, columns, inputs)
        )
        result = Result(
            replace(model, **changes), states, 1.0, (), warnings=(f"See {columns[0]}.",)
        )
        layout = Layout(columns, inputs, clock or Clock(), 0.25, True, True, True)
        last = LastState(0.0, np.ones(k + extra), np.eye(k + extra), np.ones(len(inputs)))
        estimator = LaNoLemODE()
        estimator._fitted = Fitted(result, layout, last)
        return estimator

    return build
