"""Write the tables of a study."""

from lanolem.study.runs import read_runs
from lanolem.study.tables import write_tables


def main(runs: str, folder: str) -> None:
    write_tables(read_runs(runs), folder)
