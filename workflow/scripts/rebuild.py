"""Rebuild the published tables and figures, and their copies in the docs."""

from lanolem.study.jobs.publish import rebuild


def main(folder: str, *pages: str) -> None:
    rebuild(folder, pages)
