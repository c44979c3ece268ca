"""Score every method on one data set."""

import json

from lanolem.common.atomic import atomic_path
from lanolem.study.data.dataset import read_dataset
from lanolem.study.methods.fits import practice_data, read_fits
from lanolem.study.scoring.evaluation import evaluate_fits
from lanolem.study.scoring.metrics import score


def warm_up(_: str) -> None:
    for n_states in (3, 4):
        data = practice_data(n_states)
        score({"rates": data.true_rates, "powers": data.true_powers}, data)


def main(key: str, output: str, data: str, *fit_files: str) -> None:
    fits = {method: fit for path in fit_files for method, fit in read_fits(path).items()}
    rows = [json.loads(key) | row for row in evaluate_fits(read_dataset(data), fits)]
    with atomic_path(output) as temporary:
        temporary.write_text(json.dumps(rows))
