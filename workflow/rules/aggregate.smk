# These take seconds, so they run beside Snakemake. So does logging: no compute node needs the store.
localrules:
    collect,
    tables,
    figures,
    log_runs,


rule collect:
    """The tidy table of all runs."""
    input:
        expand(f"{RESULTS}/cases/{{case}}/scores.json", case=CASES),
    output:
        f"{RESULTS}/runs.csv",
    log:
        f"{LOGS}/collect.log",
    conda:
        ENVIRONMENT
    params:
        methods=json.dumps(config["methods"]),
        code=lambda wildcards: code_of("scoring.runs.collect_runs", "scoring.runs.write_runs"),
    shell:
        "launch collect {params.methods:q} {output:q} {input:q} &> {log:q}"


rule tables:
    """Every table, as CSV, Markdown and LaTeX."""
    input:
        rules.collect.output,
    output:
        directory(f"{RESULTS}/tables"),
    log:
        f"{LOGS}/tables.log",
    conda:
        ENVIRONMENT
    params:
        code=lambda wildcards: code_of("scoring.tables.write_tables"),
    shell:
        "launch tables {input:q} {output:q} &> {log:q}"


rule figures:
    """Error against noise level, and critical-difference diagrams."""
    input:
        rules.collect.output,
    output:
        directory(f"{RESULTS}/figures"),
    log:
        f"{LOGS}/figures.log",
    conda:
        ENVIRONMENT
    params:
        code=lambda wildcards: code_of("scoring.figures.write_figures"),
    shell:
        "launch figures {input:q} {output:q} &> {log:q}"


rule log_runs:
    """The one writer to MLflow. If it fails, the next invocation finishes its work."""
    input:
        rules.collect.output,
    output:
        touch(LOGGED),
    log:
        f"{LOGS}/log_runs.log",
    conda:
        ENVIRONMENT
    params:
        uri=config["mlflow"]["tracking_uri"],
        experiment=config["mlflow"]["experiment"],
        code=lambda wildcards: code_of("tracking.experiment.tracked_runs"),
    shell:
        "launch log_runs {params.uri:q} {params.experiment:q} {input:q} &> {log:q}"


rule report_file:
    """The report and the model of a user's file, fitted on all its rows."""
    input:
        file_path,
        templates=sorted((ROOT / "lanolem/report/templates").iterdir()),
    output:
        directory(f"{RESULTS}/reports/{{name}}"),
    log:
        f"{LOGS}/report_file/{{name}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=per_attempt(2000),
        runtime=per_attempt(15),
    params:
        entry=lambda wildcards: json.dumps(config["datasets"][wildcards.name]),
        method=lambda wildcards: REPORTERS[0],
        code=lambda wildcards: report_code(),
    shell:
        "launch report_file {params.entry:q} {params.method} {output:q} &> {log:q}"
