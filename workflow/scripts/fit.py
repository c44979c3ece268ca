"""Run one fitter on one data set."""

import json
import os

from lanolem.study.data.dataset import read_dataset
from lanolem.study.methods.fits import fit_methods, practice_data, run_fitter, write_fits


def warm_up(fitter: str) -> None:
    # Kernels may be compiled for each number of states, and the systems have 3 or 4. The weak form
    # keeps its windows for each number of rows, and the study has 500.
    for data in (practice_data(3, n_train=500), practice_data(4)):
        fit_methods(fitter, data, {}, threads=1)


def main(fitter: str, settings: str, timeout: str, threads: str, data: str, output: str) -> None:
    options = json.loads(settings)
    fits = run_fitter(fitter, read_dataset(data), options, float(timeout), int(threads))
    write_fits(fits, output, commit=os.environ["LANOLEM_COMMIT"])
