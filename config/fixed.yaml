# One seed at the step of 0.01 that the paper's text states.
results: results/fixed
sampling: fixed
seeds: [0]
