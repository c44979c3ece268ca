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
        mem_mb=memory,
        runtime=minutes(),
    params:
        recipe=data_recipe,
        code=lambda wildcards: code_of("generate"),
    message:
        "Generating {output}"
    shell:
        "launch generate:data {params.recipe:q} {output:q} &> {log:q}"


rule read_file:
    """A user's own file, with its last rows held out."""
    input:
        file_path,
    output:
        f"{RESULTS}/cases/{FILE}/{{name}}/data.npz",
    log:
        f"{LOGS}/read_file/{{name}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory,
        runtime=minutes(),
    params:
        options=reading_options,
        code=lambda wildcards: code_of("read_file"),
    shell:
        "launch read_file {params.options:q} {output:q} &> {log:q}"
