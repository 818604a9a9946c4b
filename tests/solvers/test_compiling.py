"""Where machine code is kept, tried on a small package of kernels in processes of their own."""

import os
import subprocess
import sys

import pytest

HELPER = """
from sstplan.arrays import Floats
from sstplan.solvers.compiled import inner, separate

@inner
def scaled(value: float) -> float:
    return 2 * value

@separate
def first(values: Floats) -> float:
    return scaled(values[0])
"""
ENTRY = """
from sstplan.arrays import Floats
from sstplan.solvers.compiled import kernel
from small.helper import first, scaled

@kernel
def entry(values: Floats) -> float:
    return first(values) + scaled(1.0)
"""
RUN = """
import numpy, sstplan.solvers.compiled
sstplan.solvers.compiled.load([["small.entry"]])
from small.entry import entry
print(entry(numpy.array([3.0])), flush=True)
assert not entry.stats.cache_misses, "this process compiled"
"""


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "small").mkdir()
    for name, text in (("__init__", ""), ("helper", HELPER), ("entry", ENTRY)):
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package, code=RUN, **variables):
    """Its output, and how often it said that it compiles."""
    others = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=package.parent, env=others | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr.count("Compiling"), done.stderr


def test_it_compiles_once_says_so_and_notices_a_change_in_another_file(package):
    assert run(package)[:2] == (["8.0"], 1)
    assert run(package) == (["8.0"], 0, "")
    (package / "helper.py").write_text(HELPER.replace("2 * value", "5 * value"))
    assert run(package)[:2] == (["20.0"], 1)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep caches elsewhere")
def test_an_installation_that_cannot_be_written_to(package, tmp_path):
    (package / "__pycache__").touch()  # A file in its place stops even root.
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [run(package, **home)[:2] for _ in range(2)] == [(["8.0"], 1), (["8.0"], 0)]

    (scratch := tmp_path / "scratch").mkdir()
    with_worker = f"{RUN}import subprocess, sys; subprocess.run([sys.executable, '-B', '-c', {RUN!r}], check=True)"
    output, compiled, said = run(package, with_worker, XDG_CACHE_HOME=str(package / "entry.py"), TMPDIR=str(scratch))
    assert (output, compiled) == (["8.0", "8.0"], 1)
    assert "NUMBA_CACHE_DIR" in said
    assert not list(scratch.iterdir())


def test_commands_that_need_no_kernels_do_not_load_them():
    code = "import sys, sstplan.api, sstplan.cli.main, sstplan.planning.overview; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
