"""Run one fitter on one data set."""

import json
import os

from lanolem.study.dataset import read_dataset
from lanolem.study.fits import fit_methods, practice_data, run_fitter, write_fits


def warm_up(fitter: str) -> None:
    for n_states in (3, 4):  # Kernels may be compiled for each size; the systems have these two.
        fit_methods(fitter, practice_data(n_states), {}, threads=1)


def main(fitter: str, settings: str, timeout: str, threads: str, data: str, output: str) -> None:
    options = json.loads(settings)
    fits = run_fitter(fitter, read_dataset(data), options, float(timeout), int(threads))
    write_fits(fits, output, commit=os.environ["LANOLEM_COMMIT"])
