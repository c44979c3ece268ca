"""Two adjustments that make short jobs cheap, on the versions that they were tested with.

They change no result. With any other version or executor, Snakemake runs as it comes.
"""

import sys
from importlib import metadata
from typing import Any

TESTED = {"snakemake": "9.27", "snakemake-executor-plugin-slurm-jobstep": "0.6"}
_DEFAULT_LIMIT = (100, 1)  # Snakemake's own: jobs, and the seconds in which they may start
# Ready jobs that a scheduling step looks at. Each costs time, and a study has thousands.
_FEWEST_CANDIDATES = 32


def size_local_scheduler(workflow: Any) -> None:
    """Choose two scheduling settings that no profile can, unless the user has. For `onstart`."""
    if not (_is_tested("snakemake") and workflow.local_exec):
        return
    scheduler = workflow.scheduler
    # With fewer candidates than cores, a step would leave cores idle.
    scheduler.subsample = scheduler.subsample or max(_FEWEST_CANDIDATES, workflow.cores)
    # Under any limit on starts, each step sets a timer that causes another step. So every finished
    # job adds a step a second for good, which soon fills a core.
    limiter = scheduler.job_rate_limiter
    if limiter and (limiter.max_jobs, limiter.timespan) == _DEFAULT_LIMIT:
        scheduler.job_rate_limiter = None


def run_groups_in_place(workflow: Any) -> None:
    """On a Slurm node, run a group's jobs from the one Snakemake that the submission started.

    The executor would start another Snakemake under `srun` for each, with a worker of its own, at
    about 8 s a job. Call this after the last rule.
    """
    if not (workflow.remote_exec and "slurm-jobstep" in sys.argv and all(map(_is_tested, TESTED))):
        return
    for rule in workflow.rules:
        rule.group = None
        workflow.localrules(rule.name)
    # With a limit on submissions, Snakemake would ignore the number of cores that this one has.
    workflow.register_resource("_nodes", None)


def _is_tested(package: str) -> bool:
    try:
        return metadata.version(package).startswith(f"{TESTED[package]}.")
    except metadata.PackageNotFoundError:
        return False
