"""Write one generated data set."""

import json

from lanolem.study.data.dataset import write_dataset
from lanolem.study.data.generate import generate


def warm_up(_: str) -> None:
    generate("Lorenz", 0.05, 0, "period", train_points=10, test_points=10)


def main(recipe: str, output: str) -> None:
    write_dataset(generate(**json.loads(recipe)), output)
