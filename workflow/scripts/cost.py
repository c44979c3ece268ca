"""Print what a study has cost so far."""

from lanolem.study.jobs.cost import cost_table, stage_costs
from lanolem.study.scoring.formats import to_markdown


def main(*log_folders: str) -> None:
    print(to_markdown(cost_table(stage_costs(log_folders))))
