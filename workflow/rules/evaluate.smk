rule evaluate:
    """Score every method on one data set."""
    input:
        data=f"{RESULTS}/cases/{{case}}/data.npz",
        fits=lambda wildcards: fit_files(wildcards.case),
    output:
        f"{RESULTS}/cases/{{case}}/scores.json",
    log:
        f"{LOGS}/evaluate/{{case}}.log",
    group:
        "evaluate"
    conda:
        ENVIRONMENT
    priority: 2
    resources:
        mem_mb=memory,
        runtime=minutes(),
    params:
        key=lambda wildcards: json.dumps(case_key(wildcards.case)),
        code=lambda wildcards: code_of("evaluate"),
    message:
        "Scoring into {output}"
    shell:
        "launch evaluate:scores {params.key:q} {output:q} {input:q} &> {log:q}"
