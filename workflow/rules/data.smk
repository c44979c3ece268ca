rule generate:
    """One noisy trajectory of a dysts system."""
    output:
        f"{RESULTS}/cases/{{sampling}}/{{system}}/{{noise}}/{{seed}}/data.npz",
    log:
        f"{LOGS}/generate/{{sampling}}-{{system}}-{{noise}}-{{seed}}.log",
    group:
        "generate"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=per_attempt(1000),
        runtime=per_attempt(1),
    params:
        recipe=data_recipe,
        code=lambda wildcards: code_of("generate.generate"),
    shell:
        "{LAUNCH} generate:data {params.recipe:q} {output:q} &> {log:q}"
