# QIIME 2's 2024.10 amplicon distribution, with this plugin. The file has not been run through conda.
channels:
  - https://packages.qiime2.org/qiime2/2024.10/amplicon/released
  - conda-forge
  - bioconda
dependencies:
  - qiime2-amplicon
  - pip
  - pip:
      # The clone that holds this file. The QIIME 2 Library fetches the file alone, so before listing the
      # plugin there, replace the next line with: - q2-robregcc@git+<the repository's public address>
      - ..
