# These take seconds, so they run beside Snakemake.
localrules:
    collect,
    tables,
    figures,


rule collect:
    """The tidy table of all runs."""
    input:
        expand(f"{RESULTS}/cases/{{case}}/scores.json", case=CASES),
    output:
        report(f"{RESULTS}/runs.csv", category="Runs"),
    log:
        f"{LOGS}/collect.log",
    conda:
        ENVIRONMENT
    params:
        methods=json.dumps(config["methods"]),
        code=lambda wildcards: code_of("collect"),
    message:
        "Collecting {output}"
    shell:
        "launch collect {params.methods:q} {output:q} {input:q} &> {log:q}"


rule tables:
    """Every table, as CSV, Markdown, LaTeX and HTML."""
    input:
        rules.collect.output,
    output:
        report(
            directory(f"{RESULTS}/tables"),
            patterns=["{table}.html"],
            category="Tables",
            labels={"table": "{table}"},
        ),
    log:
        f"{LOGS}/tables.log",
    conda:
        ENVIRONMENT
    params:
        code=lambda wildcards: code_of("tables"),
    shell:
        "launch tables {input:q} {output:q} &> {log:q}"


rule figures:
    """Error against noise level, and critical-difference diagrams."""
    input:
        rules.collect.output,
    output:
        report(
            directory(f"{RESULTS}/figures"),
            patterns=["{figure}.png"],
            category="Figures",
            labels={"figure": "{figure}"},
        ),
    log:
        f"{LOGS}/figures.log",
    conda:
        ENVIRONMENT
    params:
        code=lambda wildcards: code_of("figures"),
    shell:
        "launch figures {input:q} {output:q} &> {log:q}"


rule report_file:
    """The report and the model of a user's file, fitted on all its rows."""
    input:
        file_path,
        templates=sorted((ROOT / "lanolem/report/templates").iterdir()),
    output:
        report(
            directory(f"{RESULTS}/reports/{{name}}"),
            patterns=["{page}.html"],
            category="Your files",
            labels={"file": "{name}"},
        ),
    log:
        f"{LOGS}/report_file/{{name}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory,
        runtime=minutes(usual=15, fits=3),
    params:
        entry=lambda wildcards: json.dumps(config["datasets"][wildcards.name]),
        method="ode" if REPORTER == "lanolem_ode" else "em",
        code=report_code,
    shell:
        "launch report_file {params.entry:q} {params.method} {output:q} &> {log:q}"
