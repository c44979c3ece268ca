"""Find the states, system and loadings of a Google Trends file, or of the sunspot numbers."""

import json
import os
from pathlib import Path

from lanolem import LaNoLem, LaNoLemODE
from lanolem.study.cases.real import read_sunspots, read_trends, write_report


def main(study: str, settings: str, folder: str) -> None:
    entry = json.loads(settings)
    if study == "trends":
        data, name = read_trends(entry), Path(entry["path"]).stem
    else:
        data, name = read_sunspots(), "Sunspots"
    method = LaNoLem if entry["method"] == "lanolem" else LaNoLemODE
    commit = os.environ["LANOLEM_COMMIT"]
    write_report(method(n_states=entry["states"]), data, name, commit, Path(folder))
