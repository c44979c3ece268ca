# A small study of every method, for a first look.
results: results/quick
systems: [Halvorsen, Lorenz, Rossler]
noise: [0.05, 0.25]
seeds: [0, 1]
methods: [
  stlsq, ssr, miosr, stlsq_smoothed, ensemble, weak, lanolem_n, lanolem_l, lanolem, lanolem_ode,
  oracle
]
mlflow:
  experiment: quick
