localrules:
    gap_report,
    hidden_report,
    log_case,
    publish_case,


rule gap:
    """The paper's Q1: fill a missing interval of a noisy chaotic series."""
    input:
        CASE_LOGGED["gap"],
        f"{RESULTS}/gap/report",


rule trends:
    """The paper's Q2: the states, system and loadings of a Google Trends file."""
    input:
        CASE_LOGGED["trends"],
        f"{RESULTS}/trends/report",


rule real_series:
    """The same for the sunspot numbers, which need no file."""
    input:
        CASE_LOGGED["real_series"],
        f"{RESULTS}/real_series/report",


rule hidden:
    """Forecast each three-dimensional system with each of its variables hidden in turn."""
    input:
        CASE_LOGGED["hidden"],
        f"{RESULTS}/hidden/report",


rule gap_fit:
    """One method fills the gap in one data set."""
    input:
        case_data(["{case}"]),
    output:
        f"{RESULTS}/gap/fits/{{case}}/{{method}}.json",
    log:
        f"{RESULTS}/gap/logs/fit/{{method}}/{{case}}.log",
    group:
        lambda wildcards: f"gap_{wildcards.method}"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory,
        runtime=minutes(usual=3),
    params:
        options=json.dumps({key: GAP[key] for key in ("start", "length")}),
        timeout=config["timeout"],
        code=lambda wildcards: task_code("gap", wildcards.method),
    message:
        "Fitting {output}"
    shell:
        "launch case_fit:gap_{wildcards.method} gap {wildcards.method} {params.options:q} "
        "{params.timeout} {input:q} {output:q} &> {log:q}"


rule hidden_fit:
    """One method forecasts one data set without one of its variables."""
    input:
        case_data(["{case}"]),
    output:
        f"{RESULTS}/hidden/fits/{{case}}/{{hidden,[xyz]}}/{{method}}.json",
    log:
        f"{RESULTS}/hidden/logs/fit/{{method}}/{{case}}/{{hidden}}.log",
    group:
        lambda wildcards: f"hidden_{wildcards.method}"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory,
        runtime=minutes(usual=2),
    params:
        options=lambda wildcards: json.dumps({"hidden": wildcards.hidden}),
        timeout=config["timeout"],
        code=lambda wildcards: task_code("hidden", wildcards.method),
    message:
        "Fitting {output}"
    shell:
        "launch case_fit:hidden_{wildcards.method} hidden {wildcards.method} {params.options:q} "
        "{params.timeout} {input:q} {output:q} &> {log:q}"


rule gap_report:
    """The errors over the seeds, and the paper's figure."""
    input:
        case_data(GAP_CASES),
        expand(rules.gap_fit.output, case=GAP_CASES, method=GAP_METHODS),
    output:
        case_report("gap"),
    log:
        f"{RESULTS}/gap/logs/report.log",
    conda:
        ENVIRONMENT
    params:
        entry=lambda wildcards: json.dumps(GAP),
        code=lambda wildcards: code_of("case_report"),
    shell:
        "launch case_report gap {params.entry:q} {output:q} {input:q} &> {log:q}"


rule hidden_report:
    """The tables and the figure, failures included."""
    input:
        lambda wildcards: case_data(hidden_cases()),
        lambda wildcards: expand(
            rules.hidden_fit.output, case=hidden_cases(), hidden=VARIABLES, method=HIDDEN_METHODS
        ),
    output:
        case_report("hidden"),
    log:
        f"{RESULTS}/hidden/logs/report.log",
    conda:
        ENVIRONMENT
    params:
        cases=lambda wildcards: json.dumps(HIDDEN_CASES),
        code=lambda wildcards: code_of("case_report"),
    shell:
        "launch case_report hidden {params.cases:q} {output:q} {input:q} &> {log:q}"


rule real_report:
    """One fit of a real series, with its model, tables and figure."""
    input:
        lambda wildcards: trends_file() if wildcards.study == "trends" else [],
    output:
        case_report("{study,trends|real_series}"),
    log:
        f"{RESULTS}/{{study}}/logs/report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory,
        runtime=minutes(usual=10, fits=3),
    params:
        entry=lambda wildcards: json.dumps(config["cases"][wildcards.study], default=str),
        code=lambda wildcards: code_of("case_real"),
    shell:
        "launch case_real {wildcards.study} {params.entry:q} {output:q} &> {log:q}"


rule log_case:
    """Log a case study to an MLflow experiment of its own."""
    input:
        f"{RESULTS}/{{study}}/report",
    output:
        touch(f"{RESULTS}/{{study,gap|hidden|trends|real_series}}/mlflow.logged"),
    log:
        f"{RESULTS}/{{study}}/logs/mlflow.log",
    conda:
        ENVIRONMENT
    params:
        settings=tracked_case,
        store=STORE.text,
        code=lambda wildcards: code_of("case_log"),
    shell:
        "launch case_log {params.settings:q} {wildcards.study} {input:q} &> {log:q}"


rule publish_case:
    """Keep the runs, tables and figure that the docs cite."""
    input:
        f"{RESULTS}/{{study}}/report",
    output:
        directory("results/published/cases/{study,gap|hidden|real_series}"),
    log:
        f"{RESULTS}/{{study}}/logs/publish.log",
    conda:
        ENVIRONMENT
    shell:
        "(mkdir -p {output:q} && cp {input:q}/{{runs.csv,figure.png,*.md}} {output:q}) &> {log:q}"
