"""Print what a study has cost so far."""

from lanolem.study.cost import cost_table, stage_costs
from lanolem.study.formats import to_markdown


def main(*log_folders: str) -> None:
    print(to_markdown(cost_table(stage_costs(log_folders))))
