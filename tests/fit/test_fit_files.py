"""From files to an entry. Expected values are worked by hand from the numbers in each file.

CYCLES loses 20 % in 10,000 cycles at half depth and 2,500 at full depth: 2e-5 and 8e-5 a cycle, or 8e-5 * dod².
"""

import json
import tomllib

import openpyxl
import pytest
import typer
from typer.testing import CliRunner

from sstplan.cli.fit import fit
from sstplan.errors import InputError
from sstplan.study.ageing.fit import fit_technology
from sstplan.study.context import Context
from sstplan.study.planning.schema import TechnologySection
from sstplan.study.planning.storage import resolve_technologies

CYCLES = "DoD (%),Cycles to 80%\n50,10000\n100,2500"
CALENDAR = "SoC (%),Days to 80%\n50,10000"
TEMPERATURES = "temperature_C,soc_percent,day,capacity_Ah\n25,50,0,5\n25,50,100,4.95\n45,50,0,4\n45,50,100,3.8"


@pytest.fixture
def write(tmp_path):
    def write(text, name="data.csv"):
        (tmp_path / name).write_text(text + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def run(*arguments):
    app = typer.Typer()
    app.command()(fit)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def said(result):
    return " ".join(result.notes + result.warnings)


@pytest.mark.parametrize(
    "text",
    [
        CYCLES,
        "dod,cycles,end_of_life\n0.5,10000,0.8\n1,2500,0.8",
        "Depth of discharge;Cycle life;Capacity at end of life\n50 %;10 000;80 %\n100 %;2 500;80 %",
        "Cell X datasheet\n\nCycle depth [%]\tCycles (0.5C/0.5C, 80% SoH)\n50\t10000\n100\t2500",
        "dod_percent,equivalent full cycles to 80 %\n50,5000\n100,2500",
        "dod_percent,cycles,capacity_loss_percent\n50,1000,2\n100,1000,8",
        "DoD,cycles,capacity_Ah,SoH\n50,1000,49,98\n100,1000,46,92",
        "DoD;cycle;Capacity / mAh\n0,5;1;50\n0,5;1001;49\n1;1;100\n1;1001;92",
        "cell,dod,cycles,capacity\nA,1,0,10\nA,1,1000,9.2\nB,1,0,20\nB,1,500,19.2\nC,0.5,0,5\nC,0.5,1000,4.9",
    ],
)
def test_ways_to_write_one_cycle_curve(write, text):
    assert fit_technology(write(text)).technology.cycle == (8e-5, 0)


@pytest.mark.parametrize(
    ("heading", "life"), [("Life (years)", 2), ("months", 24), ("time / days", 730), ("time_h", 17520)]
)
def test_units_of_time(write, heading, life):
    result = fit_technology(write(f"soc_percent,{heading}\n50,{life}"), end_of_life=0.927)
    assert result.technology.idle == (0, 0, 1e-4)
    assert "the same at every SoC" in said(result)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (("DoD", "Cycles to 80%"), (0.5, 10000), (1, 2500)):
        book.active.append(row)
    book.save(tmp_path / "cell.xlsx")
    assert fit_technology(tmp_path / "cell.xlsx").technology.cycle == (8e-5, 0)


@pytest.mark.parametrize("name", ["mine", "LFP", 'cell "A" 2.0 é'])
@pytest.mark.parametrize("texts", [[CYCLES], [CALENDAR], [CYCLES, CALENDAR]])
def test_a_study_reads_the_entry_as_the_same_technology(write, name, texts):
    result = fit_technology(*(write(text, f"{n}.csv") for n, text in enumerate(texts)), name=name)
    section = TechnologySection(**tomllib.loads(result.entry)["technologies"][name])
    assert resolve_technologies({name: section}, Context("study.toml", None))[name] == result.technology
    assert result.based_on == ("LFP" if name == "LFP" else "NMC")
    assert result.technology.end_of_life == 0.8
    assert ("idle" in result.inherited) == (CALENDAR not in texts)


def test_errors(write):
    # Losses of 1 and 3 % after 100 days give 2e-4 a day, and miss each by 1 %.
    curve = fit_technology(write("soc,days,soh_percent\n50,100,99\n50,100,97")).idle
    assert (curve.rms_error, curve.worst_error) == pytest.approx((0.01, 0.01))
    assert curve.trials[0].fitted_age == pytest.approx(150)


def test_calendar_fade_is_taken_out_only_on_request(write):
    files = write(CYCLES.replace("2500", "4000")), write(CALENDAR, "calendar.csv")
    assert "not taken out" in said(fit_technology(*files))
    # The idle fade is 2e-5 a day. At 1/6 C, cycles of half and full depth take a quarter and a half of a day.
    for pace, fades in (({"cycles_per_day": 4}, (1.5e-5, 4.5e-5)), ({"c_rate": 1 / 6}, (1.5e-5, 4e-5))):
        result = fit_technology(*files, **pace)
        assert result.calendar_fade_removed
        assert tuple(map(result.technology.cycle_fade, (0.5, 1))) == pytest.approx(fades)
        assert "straight line, as far as" not in said(result)


def test_temperatures_are_never_pooled(write):
    path = write(TEMPERATURES)
    default = fit_technology(path)
    assert default.technology.idle == (0, 0, 1e-4)
    assert "are at 25, 45 °C" in " ".join(default.warnings)
    assert fit_technology(path, temperature_c=45).technology.idle == (0, 0, 5e-4)
    hot = write("T (K),soc_percent,days to 80%\n318.15,50,100", "hot.csv")
    assert fit_technology(path, hot).technology.idle == (0, 0, 1e-4)


def test_square_root_fade_is_warned_about(write):
    result = fit_technology(write("soc,days,loss_percent\n50,100,1\n50,400,2\n50,900,3"))
    assert result.idle.exponent == 0.5
    # 0.1 % * sqrt(3650) against 3650 * 36 / 980,000.
    assert "13.4% as a straight line and 6.0% with that power" in said(result)
    assert "cover only 50% SoC" in said(result)
    assert "time^0.5" in result.entry


def test_other_conditions_are_pointed_out_and_can_be_chosen(write):
    path = write("c_rate,dod,cycles to 80%\n1,100,2000\n2,100,1000")
    assert "'c_rate' is not used, but varies" in said(fit_technology(path))
    assert fit_technology(path, where={"c_rate": "1"}).technology.cycle == (0, 1e-4)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("dod,cycles\n80,5000", {}, "--end-of-life"),
        ("dod,cycles to 80% DoD\n80,5000", {}, "--end-of-life"),
        ("dod,cycles to 80%\n0.5,9000\n80,5000", {}, "line 2.*could be a fraction"),
        ("dod_percent,cycles to 80%\n0.5,9000\n0.8,5000", {}, "heading says percent"),
        ("dod,cycles to 80%\n50,9000\n120,5000", {}, "line 3.*not from 0 to 100"),
        ("dod,cycles to 80%\n0,9000\n80,5000", {}, "is no cycle"),
        ("dod,cycles to 80%\n50,9.000\n80,5.000", {}, "thousands separator"),
        ("dod,cycles to 80% (thousands)\n10,90", {}, "in thousands"),
        ("dod,cycles to 80%\n50,9000\n60,\n80,5000", {}, "line 3.*missing"),
        ("dod,cycles 25C,cycles 45C\n50,9000,4000", {}, "could each hold"),
        ("dod,cycles,soc,years\n50,9000,50,20", {}, "file of its own"),
        ("soc,time\n50,100", {"end_of_life": 0.8}, "unit of time"),
        ("soc,days,capacity\n50,100,95", {}, "no capacity at 0 days"),
        ("soc,days,loss\n50,100,0.5", {}, "'%' or 'fraction'"),
        ("soc,days,capacity\n50,0,5\n50,100,4900", {}, "line 3.*times the new capacity"),
        ("soc,days,capacity\n50,0,5\n50,100,5.01", {}, "no loss of capacity"),
        ("a,b\n1,2", {}, "needs either"),
        (TEMPERATURES, {"temperature_c": 30}, "no row is at 30"),
        (TEMPERATURES.replace("25,", "0,"), {}, "Choose it with --temperature"),
        (CYCLES, {"end_of_life": 80}, "as a fraction"),
        (CYCLES, {"based_on": "LPF"}, "Did you mean 'LFP'"),
        (CYCLES, {"c_rate": 1, "cycles_per_day": 1}, "one of them"),
        (CALENDAR, {"c_rate": 1}, "no file has any"),
    ],
)
def test_refusals(write, text, settings, message):
    with pytest.raises(InputError, match=message):
        fit_technology(write(text), **settings)


def test_command(write, tmp_path):
    path, out = write(CYCLES, "[bold]cell.csv"), tmp_path / "entry.toml"
    text = run(path, "--name", "mine", "--based-on", "lfp", "--out", out)
    assert "[bold]cell.csv" in text
    assert text.endswith(entry := out.read_text())
    assert tomllib.loads(entry) == {
        "technologies": {"mine": {"based_on": "LFP", "end_of_life": 0.8, "cycle": [8e-5, 0]}}
    }
    assert json.loads(run(path, "--json"))["cycle"]["trials"][1]["points"][0]["fitted_loss"] == pytest.approx(0.2)
    with pytest.raises(InputError, match="exists already"):
        run(path, "--out", out)
    assert out.read_text() == entry
