"""Gather finished studies into the published file of runs, with a record of how they ran."""

from lanolem.study.jobs.config import read_config
from lanolem.study.jobs.publish import publish


def main(folder: str, *studies: str) -> None:
    publish(studies, folder, read_config([]))
