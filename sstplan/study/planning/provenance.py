"""What a result was made from: the resolved study, its files and the versions of the software."""

import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from sstplan.grid.summary import summarise
from sstplan.study.planning.study import Study

LIBRARIES = (
    "sstplan",
    "numpy",
    "numba",
    "scipy",
    "pandas",
    "piqp",
    "clarabel",
    "highspy",
    "cyipopt",
    "joblib",
    "pandapower",
)


def versions(*more: str) -> Mapping[str, str]:
    found = {"python": platform.python_version()}
    for name in (*LIBRARIES, *more):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def provenance(study: Study) -> dict[str, Any]:
    return {
        "fingerprint": study.fingerprint,
        "study": study.settings,
        "files": [{"path": str(path), "sha256": digest} for path, digest in study.files.items()],
        "network": {key: value for key, value in summarise(study.network).items() if key != "notes"},
        "notes": list(study.notes),
        "versions": versions(),
    }
