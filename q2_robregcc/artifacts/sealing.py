"""A folder of results with a versioned JSON header and a checksum for every file.

QIIME 2 checks its own checksums only in `qiime tools validate`, and makes new ones when a folder is
imported. Ours are checked whenever a result is read, so that damage never becomes a wrong prediction.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .tsv import StoredFileError

FORMAT_VERSION = 1
CHECKSUMS = "checksums.sha256"

_REMEDY = "Use an untouched copy, or run the analysis again."


def seal(folder: Path, files: Sequence[str], header: dict[str, Any]) -> None:
    """Write the header to the first of ``files``, then the checksums of them all."""
    text = json.dumps(
        {"format_version": FORMAT_VERSION, **header},
        indent=2,
        allow_nan=False,
        default=_plain,
        ensure_ascii=False,
    )
    (folder / files[0]).write_bytes(f"{text}\n".encode())
    (folder / CHECKSUMS).write_bytes("".join(_checksum_line(folder / name) for name in files).encode())


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"A setting of type {type(value).__name__} cannot be stored. Use numbers or text.")


def _checksum_line(path: Path) -> str:
    # The layout of `sha256sum`, so that an exported folder can be checked without this package.
    return f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n"


def unseal(folder: Path, files: Sequence[str]) -> dict[str, Any]:
    """The header, once the version is known and every file is as it was written."""
    _check_present(folder, files[:1])
    try:
        header = json.loads((folder / files[0]).read_bytes())
        version = header["format_version"]
    except (ValueError, KeyError, TypeError):
        raise StoredFileError(
            f"{files[0]} is truncated or edited: it is not JSON with a format version. {_REMEDY}"
        ) from None
    # The version comes first, since a newer one may have other files or another kind of checksum.
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise StoredFileError(
            f"{files[0]} has format version {version}, from a newer q2-robregcc; this release reads version "
            f"{FORMAT_VERSION}. Upgrade q2-robregcc."
        )
    if version != FORMAT_VERSION:
        raise StoredFileError(f"{files[0]} has the unknown format version {version!r}. {_REMEDY}")
    _check_present(folder, [*files, CHECKSUMS])
    stored = (folder / CHECKSUMS).read_bytes().decode(errors="replace").splitlines(keepends=True)
    if changed := [name for name in files if _checksum_line(folder / name) not in stored]:
        raise StoredFileError(
            f"The checksum of {', '.join(changed)} does not match {CHECKSUMS}: a file was truncated or "
            f"edited after it was written. {_REMEDY}"
        )
    if len(stored) != len(files):
        raise StoredFileError(f"{CHECKSUMS} was edited: it has lines for other files. {_REMEDY}")
    return header


def _check_present(folder: Path, files: Sequence[str]) -> None:
    if missing := [name for name in files if not (folder / name).is_file()]:
        raise StoredFileError(f"Missing from the result: {', '.join(missing)}. {_REMEDY}")
