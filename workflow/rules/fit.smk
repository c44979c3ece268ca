rule fit:
    """One fitter on one data set. A fit that fails is a result too, and stops nothing."""
    input:
        f"{RESULTS}/cases/{{case}}/data.npz",
    output:
        f"{RESULTS}/cases/{{case}}/{{fitter}}.json",
    log:
        f"{LOGS}/fit/{{fitter}}/{{case}}.log",
    group:
        lambda wildcards: f"fit_{wildcards.fitter}"  # one warm worker serves a whole submission
    conda:
        ENVIRONMENT
    priority: 1  # Each stage goes before the last, so that data sets finish one after another.
    threads: 1
    resources:
        mem_mb=memory,
        runtime=minutes(),
    params:
        settings=fit_settings,
        timeout=config["timeout"],
        code=fit_code,
    message:
        "Fitting {output}"
    shell:
        "launch fit:{wildcards.fitter} {wildcards.fitter} {params.settings:q} "
        "{params.timeout} {threads} {input:q} {output:q} &> {log:q}"
