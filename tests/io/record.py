"""One record of two variables, and the means to lay it out in many ways."""

import io
import zipfile

import numpy as np
import pandas as pd

from lanolem.io.options import ReadOptions
from lanolem.io.reading import load_table

N = 30
_NOISE = 0.01 * np.random.default_rng(0).standard_normal((2, N))
A = np.round(3 + np.sin(np.arange(N) / 4) + _NOISE[0], 4)
B = np.round(7 + 2 * np.cos(np.arange(N) / 5) + _NOISE[1], 4)
ROWS = np.arange(N)
UNEVEN = np.cumsum([0, *([1] * 6), *([2] * 8), *([6] * 7), *([12] * 8)])
HALF = N // 2


def lines(pattern, *columns, rows=slice(None)):
    """A line for each row, in which {a} and {b} are the variables and {0}, {1}... the columns."""
    cells = list(zip(A, B, *columns, strict=True))[rows]
    return "".join(pattern.format(*own, a=a, b=b) + "\n" for a, b, *own in cells)


def across(label, cells, separator=","):
    return separator.join(map(str, [label, *cells])) + "\n"


def dates(start, frequency):
    return pd.date_range(start, periods=N, freq=frequency)


def seconds(counts):
    return pd.to_timedelta(counts, unit="s")


def clock(counts, pattern="{0}:{1:02}:{2:02}"):
    return [pattern.format(count // 3600, count // 60 % 60, count % 60) for count in counts]


HOURS, DAYS = dates("2023-02-27 09:00", "h"), dates("2023-12-20", "D")
MONTHS, QUARTERS = dates("2019-07-01", "MS"), dates("2011-04-01", "QS")
WEEKS, HALF_HOURS = dates("2020-11-02", "7D"), dates("2022-06-30 17:00", "30min")
FIRST, SECOND = slice(HALF), slice(HALF, None)
AGAIN = np.tile(UNEVEN[:HALF], 2)
WHICH = np.repeat([1, 2], HALF)


def assert_times(index, expected):
    expected = pd.Index(expected)
    if expected.dtype.kind in "mM":
        assert list(index) == list(expected)
    else:
        np.testing.assert_allclose(index, expected, rtol=1e-12)


def assert_two_runs(table):
    np.testing.assert_array_equal(table, np.column_stack([A, B]))
    assert list(table) == ["a", "b"]
    assert (pd.factorize(table.index.get_level_values(0))[0] + 1).tolist() == WHICH.tolist()
    assert_times(table.index.get_level_values(1), AGAIN)


def codes(source, warnings=False):
    """The codes of the reader's notes, or of its warnings, each with its data."""
    findings = load_table(source, ReadOptions()).findings
    return {found.code: found.data for found in findings if found.is_warning == warnings}


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def with_parts(book, part, change):
    """A workbook as a stream, with the XML of one part changed."""
    with zipfile.ZipFile(io.BytesIO(written(book.save))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    return io.BytesIO(zipped({n: change(xml) if part in n else xml for n, xml in parts.items()}))
