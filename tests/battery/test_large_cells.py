"""The large cells against BLAST-Lite's own simulations, which are read in place."""

import pandas as pd
import pytest
from studies import ROOT

import sstplan
from sstplan.battery.catalogue import BUILT_IN, at_temperature

REFERENCE = ROOT.parent / "shared" / "data" / "cells" / "blast_reference.csv"
CELLS = {"LFP-250Ah": "lfp_250ah", "NMC-75Ah": "nmc_75ah_a", "NMC-50Ah": "nmc_50ah_b1"}
DUTIES = {"rest_50": (0, 25), "1x80_0.25C": (1, 25), "2x80_0.5C": (2, 25), "1x80_0.25C_35C": (1, 35)}


def errors(name, duty):
    rows = pd.read_csv(REFERENCE).set_index(["cell", "duty"]).sort_index().loc[[(CELLS[name], duty)]]
    row, (cycles, celsius) = rows.iloc[-1], DUTIES[duty]
    assert row["basis"] == "nameplate" or not cycles
    technology = at_temperature(BUILT_IN[name], celsius)
    wear = technology.idle_wear(0.5), cycles * technology.cycle_wear(0.8)
    return [
        float(technology.capacity_left(*(365 * year * each for each in wear)) - row[f"q_year_{year}"])
        for year in (1, 5, 10, 15, 20)
        if row[f"q_year_{year}"] >= 0.7
    ]


@pytest.mark.skipif(not REFERENCE.exists(), reason="the reference data are not beside this checkout")
@pytest.mark.parametrize("duty", DUTIES)
@pytest.mark.parametrize("name", CELLS)
def test_capacity_is_within_two_and_a_half_points_of_blast(name, duty):
    assert max(map(abs, errors(name, duty))) <= 0.025


@pytest.mark.skipif(not REFERENCE.exists(), reason="the measurements are not beside this checkout")
def test_a_power_of_time_fits_measured_calendar_ageing_better_than_a_line():
    file = REFERENCE.with_name("kuzhiyil_calendar_capacity.csv")
    line, bent = (sstplan.fit_technology(file, temperature_c=25, powers=powers) for powers in (False, True))
    assert bent.idle.rms_error < 0.75 * line.idle.rms_error
    assert f"idle_exponent = {bent.technology.idle_exponent}" in bent.entry


def test_an_exact_power_law_is_recovered(tmp_path):
    """By construction: the loss is (0.002 + 0.003 SoC) * days^0.6, and the base's own power must not be kept."""
    rows = [f"{s},{d},{100 * (0.002 + 3e-5 * s) * d**0.6}" for s in (20, 50, 90) for d in (30, 100, 250, 400)]
    (file := tmp_path / "rest.csv").write_text("\n".join(["soc_percent,days,loss_percent", *rows]))
    fitted = sstplan.fit_technology(file, based_on="LFP-250Ah", powers=True).technology
    assert (*fitted.idle, fitted.idle_exponent) == pytest.approx((0, 0.003, 0.002, 0.6), abs=1e-6)
    assert "idle_exponent = 1.0" in sstplan.fit_technology(file, based_on="LFP-250Ah").entry
