# The rules' environment under `--software-deployment-method conda`: the direct dependencies, at the
# versions of requirements.txt. Jobs take lanolem itself from the checkout.
name: lanolem
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - pip
  - pip:
      - charset-normalizer==3.5.3
      - click==8.5.1
      - dysts==0.96
      - jinja2==3.1.6
      - jsonschema==4.26.0
      - llvmlite==0.50.0
      - matplotlib==3.11.2
      - mlflow==3.18.2
      - narwhals==2.31.0
      - numba==0.68.1
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==2.3.3
      - psycopg2-binary==2.9.13
      - pyoperon==0.6.2
      - pysindy==2.1.0
      - pyyaml==6.0.5
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - snakemake==9.27.1
      - snakemake-executor-plugin-slurm==2.8.0
      - sqlalchemy==2.0.59
      - statsmodels==0.15.0
      - sympy==1.14.0
      - tabulate==0.10.0
      - tqdm==4.70.2
