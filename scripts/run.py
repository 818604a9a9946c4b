"""Run sstplan, or its tests, from a checkout on a machine that has only Python.

    python3 scripts/run.py plan scenarios/ieee9.toml
    python3 scripts/run.py test

The first use makes a virtual environment in .venv and installs the project into it.
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras: str) -> None:
    """Once, and again whenever pyproject.toml changes."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + str(ROOT).encode()).hexdigest()[:16]
    stamp = HOME / f"installed{extras}-{digest}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing sstplan{extras} into {HOME} ...", file=sys.stderr)
    for command in ([sys.executable, "-m", "venv", HOME], [PYTHON, "-m", "pip", "install", "-q", "-e", f".{extras}"]):
        if subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode:
            sys.exit("The set-up failed; the cause is above. It needs Python's venv module and access to PyPI.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before anything has checked the version.
        sys.exit("sstplan needs Python 3.11 or later.")
    testing = arguments[:1] == ["test"]
    install("[test]" if testing else "")
    command = ["pytest", "-n", "auto", "--maxprocesses", "4", *arguments[1:]] if testing else ["sstplan", *arguments]
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the command, which then saves its plan.
    return subprocess.run([PYTHON, "-m", *command], cwd=ROOT if testing else None).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
