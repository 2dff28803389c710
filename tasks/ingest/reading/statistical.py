"""The files of SAS, Stata and SPSS. Codes are read as they are stored, without their value labels."""

import re
import warnings
from collections.abc import Iterator
from datetime import date
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast

import pandas as pd

from ....config.errors import InputError
from .limits import check_shape, check_size

DAY_ZERO = dict.fromkeys(["Stata", "SAS", "SAS transport"], date(1960, 1, 1))
"""For a date that has lost its format, and is a bare count of days."""
_NEED_READSTAT = ("SPSS", "SAS transport")
_ROWS = 100_000
_SIGNATURES = {
    "Stata": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SPSS": rb"\$FL[23]",
}


def package_of(start: bytes) -> str | None:
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, start)), None)


def read_package_file(path: Path, package: str, encoding: str | None) -> pd.DataFrame:
    if package in _NEED_READSTAT and not find_spec("pyreadstat"):
        raise InputError(
            f"{path}: is a file of {package}, which needs the package pyreadstat. "
            "Install it (it is surveymend's extra `readstat`), or save the file as CSV."
        )
    size, parts, rows = path.stat().st_size, list[pd.DataFrame](), 0
    check_size(str(path), size, size)
    try:
        with warnings.catch_warnings(action="ignore"):
            for part in _parts(path, package, encoding):
                rows += len(part)
                check_shape(str(path), rows, part.shape[1])
                check_size(str(path), size, 8 * rows * part.shape[1])
                parts.append(part)
            return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    except InputError:
        raise
    except Exception as error:  # these readers have no class of their own for most kinds of damage
        raise InputError(
            f"{path}: cannot be read as a {package} file ({error}). Copy or export it again."
        ) from None


def _parts(path: Path, package: str, encoding: str | None) -> Iterator[pd.DataFrame]:
    reader: Any
    if package in _NEED_READSTAT:
        import pyreadstat

        read = pyreadstat.read_sav if package == "SPSS" else pyreadstat.read_xport
        reader = pyreadstat.read_file_in_chunks(read, str(path), _ROWS, encoding=encoding)
        yield from (cast(pd.DataFrame, frame) for frame, _ in reader)
        return
    if package == "Stata":
        reader = pd.read_stata(path, convert_categoricals=False, chunksize=_ROWS, compression=None)
    else:
        reader = pd.read_sas(
            path, format="sas7bdat", encoding=encoding or "infer", chunksize=_ROWS, compression=None
        )
    with reader:
        yield from reader
