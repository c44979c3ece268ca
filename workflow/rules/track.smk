# No compute node needs the store: all logging runs beside Snakemake.
localrules:
    open_store,
    log_part,
    log_runs,


rule open_store:
    """Make the store and the experiment first, so that the parts do not all wait for that."""
    output:
        touch(f"{LOGS}/store-opened"),
    log:
        f"{LOGS}/open_store.log",
    conda:
        ENVIRONMENT
    priority: 3
    params:
        settings=TRACKED,
        store=STORE.text,
    message:
        "Opening the MLflow store"
    shell:
        "launch log_runs:store {params.settings:q} &> {log:q}"


rule log_part:
    """Log one data set's runs as soon as they are scored. A store that fails stops nothing."""
    input:
        scores=rules.evaluate.output,
        store=rules.open_store.output,
    output:
        touch(f"{RESULTS}/cases/{{case}}/mlflow.offered"),
    log:
        f"{LOGS}/log_part/{{case}}.log",
    conda:
        ENVIRONMENT
    priority: 3
    params:
        settings=TRACKED,
        store=STORE.text,
    message:
        "Logging {input.scores}"
    shell:
        "launch log_runs:store {params.settings:q} {input.scores:q} &> {log:q}"


rule log_runs:
    """Log what the parts have left. If that fails, the next invocation finishes it."""
    input:
        table=rules.collect.output,
        parts=expand(rules.log_part.output, case=CASES),
        reports=REPORTS,
    output:
        touch(f"{RESULTS}/mlflow.logged"),
    log:
        f"{LOGS}/log_runs.log",
    conda:
        ENVIRONMENT
    params:
        settings=TRACKED,
        store=STORE.text,
        reporter=REPORTER,
        code=lambda wildcards: code_of("log_runs"),
    message:
        "Checking that MLflow has every run of {input.table}"
    shell:
        "launch log_runs:store {params.settings:q} {input.table:q} {params.reporter} &> {log:q}"
