"""Reading a case from a `.mat` file, saved as a struct or as separate variables."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.errors import InputError, listing
from sstplan.files import read_bytes
from sstplan.grid.matpower.case import COLUMNS, NAME_LISTS, USED_FIELDS, Case, Matrix


def read_mat(path: Path) -> Case:
    """The case in a `.mat` file of MATLAB version 7 or earlier."""
    fields = _case_fields(_load(path), path)
    case = Case(str(path), unused_fields=[name for name in fields if name not in USED_FIELDS])
    if "version" in fields:
        case.version = "".join(str(part) for part in np.ravel(fields["version"])).removesuffix(".0")
    if "baseMVA" in fields:
        base = _matrix(fields["baseMVA"], "baseMVA", path).values
        case.base_mva = base.item() if base.size == 1 else None
    case.matrices = {name: _matrix(fields[name], name, path) for name in COLUMNS if name in fields}
    for name in NAME_LISTS:
        if name in fields and (owners := case.matrices.get(name.removesuffix("_name"))):
            case.names[name] = _names(fields[name], len(owners.values))
    return case


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    data = read_bytes(path)
    remedy = "Save the case in MATLAB or Octave with save('case.mat', 'mpc', '-v7'), or as a .m file."
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path}: MAT-files of version 7.3 (HDF5) are not read. {remedy}")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(data))
    except Exception:  # SciPy reports damage with many types of exception.
        raise InputError(f"{path}: this is not a MAT-file, or it is damaged. {remedy}") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _case_fields(variables: dict[str, Any], path: Path) -> dict[str, Any]:
    structs = {name: value for name, value in variables.items() if "bus" in _field_names(value)}
    if not structs:
        return variables
    if len(structs) > 1 and "mpc" not in structs:
        raise InputError(f"{path}: there are several cases ({listing(structs)}). Name the one to read 'mpc'.")
    chosen = "mpc" if "mpc" in structs else next(iter(structs))
    struct = structs[chosen]
    if struct.size != 1:
        raise InputError(f"{path}: '{chosen}' is an array of {struct.size} cases. Save one case alone.")
    beside = {f"variable {name}": value for name, value in variables.items() if name != chosen}
    return {name: struct.flat[0][name] for name in _field_names(struct)} | beside


def _field_names(value: Any) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _matrix(value: Any, name: str, path: Path) -> Matrix:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.size == 0:
        return Matrix(np.empty((0, 0)))
    if array.dtype.kind not in "biufc" or array.ndim != 2 or np.iscomplex(array).any():
        raise InputError(f"{path}: {name} is not a matrix of real numbers. Save the case with MATPOWER's savecase.")
    return Matrix(array.real.astype(float))


def _names(value: Any, count: int) -> list[str]:
    cells = np.atleast_1d(value)
    column = cells[:, 0] if cells.ndim == 2 and len(cells) == count else cells.ravel()
    return ["".join(str(part) for part in np.ravel(cell)).strip() for cell in column]
