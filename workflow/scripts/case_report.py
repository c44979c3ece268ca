"""Write the runs, tables and figure of the gap or the hidden-variable study."""

import json
from pathlib import Path

from lanolem.study.cases import gap, hidden


def main(study: str, entry: str, folder: str, *files: str) -> None:
    data = [path for path in files if path.endswith(".npz")]
    fits = [path for path in files if path.endswith(".json")]
    write_report = gap.write_report if study == "gap" else hidden.write_report
    write_report(json.loads(entry), data, fits, Path(folder))
