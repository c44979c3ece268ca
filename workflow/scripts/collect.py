"""Join every data set's scores into the table of runs."""

import json

from lanolem.study.scoring.runs import collect_runs, write_runs


def main(methods: str, output: str, *score_files: str) -> None:
    write_runs(collect_runs(score_files, json.loads(methods)), output)
