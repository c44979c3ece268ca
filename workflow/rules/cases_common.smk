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
    study: f"{RESULTS}/{study}/mlflow.logged"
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
    return code_of("case_fit", f"lanolem.study.cases.methods.{study}_{method}")


def case_report(study):
    """A case study's folder, with its figure marked for Snakemake's report."""
    return report(
        directory(f"{RESULTS}/{study}/report"), patterns=["{figure}.png"], category="Case studies"
    )


def tracked_case(wildcards):
    """What the job that logs a case study needs of the config."""
    settings = {key: config[key] for key in ("results", "mlflow", "timeout", *SIZE_KEYS)}
    entry = {wildcards.study: config["cases"][wildcards.study]}
    return json.dumps(settings | {"cases": entry}, sort_keys=True, default=str)
