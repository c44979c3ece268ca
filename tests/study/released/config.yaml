results: out
systems: [Lorenz]
noise: [0.05]
seeds: [0]
train_points: 300
test_points: 50
methods: [stlsq, lanolem, lanolem_ode]
settings: {lanolem: {degree: 2}}
datasets: {}
mlflow: {tracking_uri: "sqlite:///store/mlflow.db", experiment: study}
