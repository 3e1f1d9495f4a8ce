# conda env create -f environment.yml && conda activate dichofuse && invoke reproduce
name: dichofuse
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
