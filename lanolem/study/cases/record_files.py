"""Cut the table that a record's fits read from the user's file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from lanolem.errors import InputError

_ADVICE = "docs/record-sources.md says what it has to hold."


def cut_table(path: str | Path, recipe: Mapping[str, Any]) -> pd.DataFrame:
    """The columns and rows of one of `catalog.record_tables`, with each cell spelled as it was."""
    try:
        cells = pd.read_csv(path, dtype=str, encoding="utf-8-sig", skip_blank_lines=False)
    except ValueError as error:
        raise InputError(f"{path} is not a CSV file in UTF-8: {str(error).strip()}") from None
    cells = cells.dropna(how="all")
    used = list(dict.fromkeys([*recipe["columns"], *recipe["keep"]]))
    if absent := [column for column in used if column not in cells]:
        raise InputError(f"{path} has no column {', '.join(map(repr, absent))}. {_ADVICE}")
    words = [
        *recipe["labels"],
        *(c for c, value in recipe["keep"].items() if isinstance(value, str)),
    ]
    numbers = cells[used].apply(pd.to_numeric, errors="coerce")
    for column in (column for column in used if column not in words):
        for row, cell in cells[column][numbers[column].isna()].dropna().head(1).to_dict().items():
            raise InputError(
                f"{path}, line {row + 2}, column {column!r}: {cell!r} is not a number."
            )
    kept = pd.Series(True, cells.index)
    for column, wanted in recipe["keep"].items():
        if isinstance(wanted, list):
            kept &= numbers[column].between(*wanted)
        else:
            kept &= (cells if isinstance(wanted, str) else numbers)[column] == wanted
    if not kept.any():
        wish = " and ".join(f"{column} = {value}" for column, value in recipe["keep"].items())
        raise InputError(f"{path} has no rows{f' with {wish}' if wish else ''}. {_ADVICE}")
    table = cells.loc[kept, recipe["columns"]]
    # An input has to be known at every time, and one record's is not at its last.
    return table.assign(**{column: table[column].ffill() for column in recipe["inputs"]})
