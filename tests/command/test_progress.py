import time

from sstplan import progress
from sstplan.cli import display


def test_the_estimate_takes_the_rest_to_be_as_quick(monkeypatch):
    """By hand: 3 years in 90 s leave 210 s for the other 7."""
    lines, clock = [], iter([0, 0, 90, 400])
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    done = progress.counter(lines.append, "Replaying", 10, "years")
    done(3)
    done(10)
    monkeypatch.undo()
    assert lines == [
        "Replaying [............] 0 of 10 years",
        "Replaying [###.........] 3 of 10 years, about 4 min left",
        "Replaying [############] 10 of 10 years",
    ]


def test_the_bar_of_a_search_fills_with_each_halving_of_the_gap():
    bars = [progress.gap_bar(gap, 1e-4).count("#") for gap in (float("inf"), 72.8, 0.009, 1e-4, 0)]
    assert bars == [0, 0, 6, 12, 12]


def test_a_piped_line_is_repeated_while_nothing_else_is_said(capsys, monkeypatch):
    monkeypatch.setattr(display, "SILENT_SECONDS", 0.02)
    said = ""
    with display.live_status("Planning"):
        for _ in range(1000):
            time.sleep(0.01)
            if "Planning (for " in (said := said + capsys.readouterr().err):
                break
    assert "Planning (for " in said
