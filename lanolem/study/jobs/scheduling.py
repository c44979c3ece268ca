"""Two adjustments to Snakemake 9, without which short jobs cost far more than their work."""

from typing import Any

from snakemake.scheduling.job_scheduler import JobScheduler


def calm_scheduler() -> None:
    """Have Snakemake set a timer only when its limit on jobs per second is holding jobs back.

    Version 9.27 sets one after every pass of its scheduler, and each timer causes another pass. So
    every finished job adds a pass a second for good, which soon fills a core. No option stops it.
    """
    if (set_timer := getattr(JobScheduler, "_schedule_reevalutation", None)) is None:
        return

    def set_timer_if_held_back(scheduler: JobScheduler, delay: int) -> None:
        limiter = scheduler.job_rate_limiter
        if limiter is None or limiter.get_free_jobs() == 0:
            set_timer(scheduler, delay)

    JobScheduler._schedule_reevalutation = set_timer_if_held_back


def run_groups_in_place(workflow: Any) -> None:
    """On a compute node, run a group's jobs from the one Snakemake that the submission started.

    The Slurm executor would start another Snakemake under `srun` for each, with a worker of its
    own, at about 8 s a job. Call this after the last rule.
    """
    if not workflow.remote_exec:
        return
    for rule in workflow.rules:
        rule.group = None
        workflow.localrules(rule.name)
    # With a limit on submissions, Snakemake would ignore the number of cores that this one has.
    workflow.register_resource("_nodes", None)
