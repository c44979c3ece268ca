# Loaded by every invocation, and it overrides a --profile key by key: keep site settings out.
scheduler: greedy  # the default solves an integer programme at each step, at 4 times the cost
keep-going: true
rerun-incomplete: true
nolock: true  # it outlives a kill; the Snakefile takes a lock that does not
show-failed-logs: true
