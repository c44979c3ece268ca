"""Draw the figures of a study."""

from lanolem.study.scoring.figures import write_figures
from lanolem.study.scoring.runs import read_runs


def main(runs: str, folder: str) -> None:
    write_figures(read_runs(runs), folder, suffixes=("png", "pdf"))
