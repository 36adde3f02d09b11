"""A folder of results with a versioned JSON header and a checksum for every file.

QIIME 2 checks its own checksums only in `qiime tools validate`, and makes new ones when a folder is
imported. Ours are checked whenever a result is read, so that damage never becomes a wrong prediction.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .migrations import FORMAT_VERSION, with_columns
from .tsv import StoredFileError

CHECKSUMS = "checksums.sha256"
TABLE_FILE = r"[\w-]+\.tsv"

_REMEDY = "Use an untouched copy, or run the analysis again."


def write_with_checksums(folder: Path, header_file: str, header: dict[str, Any]) -> None:
    """Write the header, then the checksums of it and of the tables that it lists under ``columns``."""
    text = json.dumps(
        {"format_version": FORMAT_VERSION, **header}, indent=2, allow_nan=False, ensure_ascii=False
    )
    (folder / header_file).write_bytes(f"{text}\n".encode())
    lines = [_checksum_line(folder / name) for name in (header_file, *header["columns"])]
    (folder / CHECKSUMS).write_bytes("".join(lines).encode())


def _checksum_line(path: Path) -> str:
    # The layout of `sha256sum`, so that an exported folder can be checked without this package.
    return f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n"


def read_checked(folder: Path, header_file: str) -> dict[str, Any]:
    """The header, once its version is known and every file is as it was written."""
    _check_present(folder, [header_file])
    try:
        header = json.loads((folder / header_file).read_bytes())
        version = header["format_version"]
    except (ValueError, KeyError, TypeError):
        raise StoredFileError(
            f"{header_file} is truncated or edited: it is not JSON with a format version. {_REMEDY}"
        ) from None
    # The version comes first, since a newer one may have other files or another kind of checksum.
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise StoredFileError(
            f"{header_file} has format version {version}, from a newer q2-robregcc; this release reads up to "
            f"version {FORMAT_VERSION}. Upgrade q2-robregcc."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise StoredFileError(f"{header_file} has the unknown format version {version!r}. {_REMEDY}")
    header = with_columns(header, header_file)
    tables = header.get("columns")
    if not isinstance(tables, dict) or not all(re.fullmatch(TABLE_FILE, name) for name in tables):
        raise StoredFileError(f"{header_file} was edited: it does not list its tables. {_REMEDY}")
    files = [header_file, *tables]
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
