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
    resources:
        mem_mb=per_attempt(1000),
        runtime=per_attempt(1),
    params:
        key=lambda wildcards: json.dumps(case_key(wildcards.case)),
        code=lambda wildcards: code_of("scoring.evaluation.evaluate_fits"),
    shell:
        "launch evaluate:scores {params.key:q} {output:q} {input:q} &> {log:q}"
