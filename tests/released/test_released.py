"""What users stored with a release opens whole, and gives the outputs that it gave then."""

import json
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lanolem import Estimate, LaNoLemODE, load

KEPT = Path(__file__).parent / "data"
MAKE = runpy.run_path(str(KEPT.with_name("make.py")))
CASES = MAKE["cases"]()


@pytest.mark.parametrize("suffix", [".json", ".pickle"])
@pytest.mark.parametrize("stem", sorted(p.name.split(".")[0] for p in KEPT.glob("*.outputs.json")))
def test_a_stored_model_gives_its_outputs(stem, suffix):
    path, (unfitted, data) = KEPT / (stem + suffix), CASES[stem.partition("-")[2]]
    estimator = load(path) if suffix == ".json" else pickle.loads(path.read_bytes())
    assert type(estimator) is type(unfitted)
    assert estimator.get_params() == unfitted.get_params()
    found = MAKE["outputs"](estimator, data)
    stored = json.loads((KEPT / f"{stem}.outputs.json").read_text())
    for name, numbers in stored.pop("numbers").items():
        # The parameters' share of this is found by differences, whose step is no part of a model.
        share = 0.01 if name == "smoothed_std" else 1e-6
        np.testing.assert_allclose(found["numbers"][name], numbers, share, 1e-9, err_msg=name)
    assert {key: found[key] for key in stored} == stored


def test_unfitted_estimators_and_estimates_unpickle():
    others = pickle.loads((KEPT / "v1-others.pickle").read_bytes())
    assert others["unfitted"].get_params() == LaNoLemODE(degree=2, known=["x' = y"]).get_params()
    assert type(others["ahead"]) is Estimate
    np.testing.assert_allclose(others["ahead"].mean, load(KEPT / "v1-map.json").forecast(3).mean)


def test_a_pickle_loads_in_a_process_that_imported_nothing():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).equations()[0])"
    done = subprocess.run(
        [sys.executable, "-c", code, KEPT / "v1-dated.pickle"], capture_output=True, text=True
    )
    assert done.stdout.strip() == load(KEPT / "v1-dated.json").equations()[0], done.stderr
