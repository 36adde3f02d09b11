# conda-build builds this recipe. Its test section needs QIIME 2's channel, and has not been run there.
# tests/packaging/test_metadata.py holds its requirements to those in pyproject.toml.
# conda-build reads the recipe once before it has the source, and finds no version then.
{% set found = load_file_regex(load_file="q2_robregcc/_version.py", regex_pattern='__version__ = "(.+)"') %}

package:
  name: q2-robregcc
  version: "{{ found.group(1) if found else 0 }}"

source:
  path: ..

build:
  noarch: python
  number: 0
  script: "{{ PYTHON }} -m pip install . --no-deps --no-build-isolation -vv"

requirements:
  host:
    - python >=3.10
    - pip
    - setuptools >=77
  run:
    - python >=3.10
    - altair >=5.4
    - jinja2 >=3.1
    - joblib >=1.4
    - numba >=0.59
    - numpy >=1.24
    - pandas >=1.5
    - psutil >=5.9
    - scikit-learn >=1.4
    - scipy >=1.10
    - statsmodels >=0.14
    - threadpoolctl >=3.1
    - tqdm >=4.60
    # Only the plugin needs these, so the Python package does not ask for them.
    - biom-format
    - q2-types >=2022.11
    - qiime2 >=2022.11  # From 2026 on, this package gives that import name to rachis.

test:
  imports:
    - q2_robregcc.estimators
    - q2_robregcc.plugin_setup
  commands:
    # Not through `qiime`, whose package is q2cli in some distributions and rachis-cli in others.
    - python -c "from qiime2.sdk import PluginManager; assert PluginManager().plugins['robregcc'].actions"

about:
  summary: Robust log-contrast regression, classification and survival analysis on microbiome compositions
  license: BSD-3-Clause
  license_file: LICENSE
