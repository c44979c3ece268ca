"""What the rules share: the checked config, paths, fingerprints and resources."""

import json
import sys
from functools import cache
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.settings.types import DeploymentMethod

ROOT = Path(workflow.basedir)
sys.path.insert(0, str(ROOT))

from lanolem.errors import InputError
from lanolem.study.jobs import scheduling
from lanolem.study.tracking import session
from lanolem.study.methods.catalog import FILE, METHODS, ORACLE
from lanolem.study.jobs.config import check_config
from lanolem.study.jobs.fingerprint import fingerprint

try:
    check_config(config, ROOT / "config/schema.yaml")
except InputError as error:
    raise WorkflowError(str(error)) from None

RESULTS = config["results"].rstrip("/")
LOGS = f"{RESULTS}/logs"
ENVIRONMENT = str(ROOT / "envs/lanolem.yaml")
USES_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
PYTHON = "python" if USES_CONDA else sys.executable
# Defines `launch SCRIPT[:VARIANT] ARGUMENT...`, which every rule's command calls.
SHELL_SET_UP = session.prepare_jobs(ROOT, PYTHON, config["warm_workers"])
shell.prefix(SHELL_SET_UP.replace("{", "{{").replace("}", "}}"))
scheduling.calm_scheduler()

# A case is the folder of one data set: SAMPLING/SYSTEM/NOISE/SEED, or file/NAME.
GENERATED = expand(
    "{sampling}/{system}/{noise}/{seed}",
    seed=config["seeds"],
    noise=[float(level) for level in config["noise"]],
    system=config["systems"],
    sampling=config["sampling"],
)
CASES = GENERATED + [f"{FILE}/{name}" for name in config["datasets"]]
FITTERS = list(dict.fromkeys(METHODS[method].fitter for method in config["methods"]))
# The keys of a file's entry that describe its model, and the estimator's keyword for each.
MODEL_KEYS = {
    "states": "n_states",
    "degree": "degree",
    "max_terms": "max_terms",
    "known": "known",
}
# A file's report comes from the recommended estimator, if the study has it.
REPORTERS = [
    option
    for fitter, option in {"lanolem_ode": "ode", "lanolem": "em"}.items()
    if fitter in FITTERS
]
REPORTS = [f"{RESULTS}/reports/{name}" for name in config["datasets"] if REPORTERS]
LOGGED = session.logging_marker(RESULTS, config["mlflow"]["tracking_uri"])


wildcard_constraints:
    sampling="period|fixed",
    system=r"\w+",
    name=r"[\w-]+",
    fitter="|".join(sorted({method.fitter for method in METHODS.values()})),


onstart:
    session.lock_results(RESULTS)


onsuccess:
    session.record_scheduler_cost(LOGS)


onerror:
    session.record_scheduler_cost(LOGS)


@cache
def code_of(*entries, without=()):
    """A parameter that changes when the code that these functions reach changes.

    Snakemake itself notices no change in an imported module.
    """
    return fingerprint(*(f"lanolem.study.{entry}" for entry in entries), without=without)


def per_attempt(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def case_key(case):
    """The columns that tell a data set from the others."""
    sampling, system, *draw = case.split("/")
    if sampling == FILE:
        return {"sampling": sampling, "system": system}
    return {
        "sampling": sampling,
        "system": system,
        "noise": float(draw[0]),
        "seed": int(draw[1]),
    }


def file_entry(case):
    """The entry of `datasets` for this case; empty for generated data."""
    key = case_key(case)
    return config["datasets"][key["system"]] if key["sampling"] == FILE else {}


def data_recipe(wildcards):
    sizes = {key: config[key] for key in ("train_points", "test_points")}
    return json.dumps(case_key("/".join(wildcards)) | sizes)


def file_path(wildcards):
    return config["datasets"][wildcards.name]["path"]


def reading_options(wildcards):
    """What a file's entry says on reading it. The rest must not make its data stale."""
    entry = config["datasets"][wildcards.name]
    return json.dumps({k: v for k, v in entry.items() if k not in MODEL_KEYS}, sort_keys=True)


def fit_settings(wildcards):
    """The config's settings for a fitter, with what a file's entry says on top."""
    entry = file_entry(wildcards.case)
    keywords = {
        "lanolem_ode": MODEL_KEYS,
        "lanolem": {key: MODEL_KEYS[key] for key in ("states", "degree")},
    }.get(wildcards.fitter, {"degree": "degrees"})
    own = {keywords[key]: value for key, value in entry.items() if key in keywords}
    if isinstance(own.get("degrees"), int):
        own["degrees"] = [own["degrees"]]
    shared = config["settings"].get(wildcards.fitter, {})
    return json.dumps(shared | own, sort_keys=True)


def fit_code(fitter):
    truth = ["methods.fitters.true_structure"] if fitter == ORACLE else []
    # An estimator ends its fit by finding where a forecast would begin. No metric uses that.
    return code_of(f"methods.fitters.{fitter}", *truth, without=("last_state",))


@cache
def report_code():
    return fingerprint(
        "lanolem.cli.main", "lanolem.cli.fit", "lanolem.study.data.files.command_options"
    )


def fit_files(case):
    fitters = [f for f in FITTERS if f != ORACLE or not file_entry(case)]
    return [f"{RESULTS}/cases/{case}/{fitter}.json" for fitter in fitters]
