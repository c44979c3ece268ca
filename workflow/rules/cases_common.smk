"""What the rules of the case studies share."""

from lanolem.study.cases.catalog import (
    GAP_METHODS,
    HIDDEN_METHODS,
    VARIABLES,
    three_dimensional,
)

GAP, HIDDEN = config["cases"]["gap"], config["cases"]["hidden"]
GAP_CASES = [
    f"{GAP['system']}/{float(GAP['noise'])}/{seed}" for seed in GAP["seeds"]
]
HIDDEN_CASES = [
    {"system": system, "noise": float(HIDDEN["noise"]), "seed": seed}
    for system in three_dimensional(config["systems"])
    for seed in HIDDEN["seeds"]
]
CASE_LOGGED = {
    study: session.logging_marker(f"{RESULTS}/{study}", config["mlflow"]["tracking_uri"])
    for study in ("gap", "hidden", "trends", "real_series")
}


def case_data(cases):
    return [f"{RESULTS}/cases/period/{case}/data.npz" for case in cases]


def hidden_cases():
    if not HIDDEN_CASES:
        raise WorkflowError("systems: the hidden-variable study needs one with three variables.")
    return ["{system}/{noise}/{seed}".format(**case) for case in HIDDEN_CASES]


def trends_file():
    path = config["cases"]["trends"]["path"]
    if path is None:
        raise WorkflowError(
            "cases.trends.path: name a file that you exported from Google Trends. "
            "The target real_series needs no file."
        )
    return path


def task_code(study, method):
    return code_of(f"cases.methods.{study}_{method}", f"cases.tasks.{study}_task")


@cache
def real_series_code(study):
    method = config["cases"][study]["method"]
    estimator = "lanolem.em.LaNoLem" if method == "lanolem" else "lanolem.ode.LaNoLemODE"
    reader = "read_trends" if study == "trends" else "read_sunspots"
    return fingerprint(
        estimator, *(f"lanolem.study.cases.real.{name}" for name in (reader, "write_report"))
    )
