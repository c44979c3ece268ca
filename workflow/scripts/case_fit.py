"""Run one method of the gap or the hidden-variable study on one data set."""

import json
import os

from lanolem.study.cases import methods
from lanolem.study.cases.tasks import gap_task, hidden_task, run_task
from lanolem.study.data.dataset import read_dataset
from lanolem.study.methods.fits import practice_data, write_fits


def warm_up(function: str) -> None:
    data = practice_data(3, n_train=160)
    values, step = data.training().values.copy(), data.times[1]
    if function.startswith("gap"):
        values[70:90] = float("nan")
        getattr(methods, function)(values, step)
    else:
        getattr(methods, function)(values[:, :2], step, 5)


def main(study: str, method: str, options: str, timeout: str, data: str, output: str) -> None:
    make_task = gap_task if study == "gap" else hidden_task
    task = make_task(read_dataset(data), **json.loads(options))
    fit = run_task(getattr(methods, f"{study}_{method}"), task, float(timeout))
    write_fits({method: fit}, output, commit=os.environ["LANOLEM_COMMIT"])
