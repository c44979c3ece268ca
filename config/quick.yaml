# A small study of every method, for a first look.
results: results/quick
systems: [Halvorsen, Lorenz, Rossler]
noise: [0.05, 0.25]
seeds: [0, 1]
mlflow:
  experiment: quick
