"""Write the tables of a study."""

from lanolem.study.scoring.runs import read_runs
from lanolem.study.scoring.tables import write_tables


def main(runs: str, folder: str) -> None:
    write_tables(read_runs(runs), folder, with_html=True)
