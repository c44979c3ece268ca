"""Turn a user's file into a data set."""

import json

from lanolem.study.data.dataset import write_dataset
from lanolem.study.data.files import read_file


def main(entry: str, output: str) -> None:
    write_dataset(read_file(json.loads(entry)), output)
