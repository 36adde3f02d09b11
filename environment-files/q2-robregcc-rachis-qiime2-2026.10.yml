# QIIME 2 2026.10, with this plugin. The file has not been run through conda.
channels:
  - https://packages.qiime2.org/qiime2/2026.10/qiime2/released
  - conda-forge
  - bioconda
dependencies:
  - rachis-qiime2
  - pip
  - pip:
      # The clone that holds this file. The QIIME 2 Library fetches the file alone, so before listing the
      # plugin there, replace the next line with: - q2-robregcc@git+<the repository's public address>
      - ..
