from snakemake.utils import min_version

min_version("9.27")


configfile: f"{workflow.basedir}/config/config.yaml"


report: "workflow/report/overview.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/evaluate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/track.smk"
include: "workflow/rules/cases_common.smk"
include: "workflow/rules/cases.smk"


rule all:
    """The table of runs, the tables and figures, the MLflow runs, and each file's report."""
    default_target: True
    input:
        rules.tables.output,
        rules.figures.output,
        rules.log_runs.output,
        REPORTS,


rule fits:
    """Every fit, with no scores or tables."""
    input:
        [path for case in CASES for path in fit_files(case)],


rule data:
    """Every data set."""
    input:
        expand(f"{RESULTS}/cases/{{case}}/data.npz", case=CASES),


scheduling.run_groups_in_place(workflow)
