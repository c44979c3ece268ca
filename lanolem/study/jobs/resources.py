"""What a job asks a cluster for: minutes and megabytes, by the size of its data."""

from math import ceil
from typing import NamedTuple

_USUAL_ROWS = 600  # of the full study, whose longest job takes 5 s and 160 MB
_BYTES_PER_ROW = 20  # the fewest that a row of a few measurements takes in a file
_BASE_MB = 1000
_ROWS_PER_MB = 200  # a few copies of a baseline's 126 monomials for each row
_START_MINUTES = 2  # for starting Snakemake, and compiling
_LAST_ATTEMPT = 3  # of the Slurm profile


class Workload(NamedTuple):
    """The data of a job."""

    rows: int
    foreseeable: bool  # A generated data set's cost is known. A user's file may take any time.

    @classmethod
    def of_file(cls, n_bytes: int) -> "Workload":
        """A user's file of this size."""
        return cls(n_bytes // _BYTES_PER_ROW, foreseeable=False)

    def megabytes(self, attempt: int) -> int:
        """The memory, which doubles with each retry."""
        return (_BASE_MB + self.rows // _ROWS_PER_MB) * 2 ** (attempt - 1)

    def minutes(self, attempt: int, timeout: float, usual: int = 1) -> int:
        """The time, for a job that takes up to `usual` minutes on the full study's data.

        A fit must reach its `timeout`, in seconds, to be recorded as timed out. So a user's file
        gets that long at once, and any other job at its last attempt.
        """
        expected = usual * ceil(self.rows / _USUAL_ROWS)
        whole = ceil(timeout / 60) + _START_MINUTES
        if not self.foreseeable:
            return max(whole, usual) * 2 ** (attempt - 1)
        doubled = min(expected, whole) * 2 ** (attempt - 1)
        return max(doubled, whole) if attempt >= _LAST_ATTEMPT else doubled
