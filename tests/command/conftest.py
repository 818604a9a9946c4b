import sys

import pytest

from sstplan.cli.main import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run the command in this process, in a scratch folder. Returns its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["sstplan", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command
