#!/bin/sh
# Prints the Python of the active QIIME 2 environment, or nothing when the checkout's .venv is to be used.
cd "$(dirname "$0")/.." || exit

# Containers often put an environment on PATH without activating it.
for python in "${VIRTUAL_ENV:+$VIRTUAL_ENV/bin/python}" "${CONDA_PREFIX:+$CONDA_PREFIX/bin/python}" \
    "$(command -v python3)"; do
    [ -x "$python" ] && "$python" - <<'PYTHON' && exit
import importlib.util
import sys
from pathlib import Path

prefix = Path(sys.prefix).resolve()
is_environment = sys.prefix != sys.base_prefix or (prefix / "conda-meta").is_dir()
if not is_environment or prefix == Path(".venv").resolve() or not importlib.util.find_spec("qiime2"):
    sys.exit(1)
print(sys.executable)
PYTHON
done
exit 0
