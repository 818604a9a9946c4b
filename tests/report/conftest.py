import os
import shutil
from importlib.util import find_spec

import pytest
from studies import random_study, site, solve

import sstplan

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def ring(tmp_path_factory):
    """Three buses, two technologies, two futures, years and days, with everything that can be run beside a plan."""
    folder = tmp_path_factory.mktemp("ring")
    path = random_study(folder / "study", 1, technologies=("A", "B"))
    futures = [{"name": "slow", "probability": 0.4, "demand_growth": 0}, {"name": "fast", "probability": 0.6}]
    overrides = {"currency": "EUR", "futures": futures, "storage.discount_rate": 0.05}
    overrides["storage.max_bus_energy_mwh"] = 40  # So that both buses get a unit.
    for name in "AB":  # Slow wear keeps the replays short.
        overrides |= {f"technologies.{name}.idle": [0, 1e-5, 0], f"technologies.{name}.cycle": [0, 2e-5]}
    study, options = sstplan.load_study(path, overrides=overrides), {"gap": 0.05, "workers": 1}
    plan = sstplan.plan(study, each_technology=True, **options)
    plan.save(folder)
    sstplan.replay(study, plan, workers=1).save(folder)
    sstplan.compare(study, **options).save(folder)
    vary = {"storage.technologies": [["A"], []], "technologies.A.efficiency": [0.95, 2], "storage.max_sites": [0, 1]}
    sstplan.sweep(path, vary, overrides=overrides, out=folder, name="grid", **options)
    return folder


@pytest.fixture
def ring_copy(ring, tmp_path):
    return shutil.copytree(ring, tmp_path / "copy")


@pytest.fixture
def site_plan(tmp_path):
    """Saves a plan for prices of 10 and 110 through 1 MW. By hand: 12 MWh, which earn 100 a day each and cost 10."""

    def save(overrides=None, **options):
        solve(site(tmp_path / "study", {"price": [10, 110]}), overrides, **options).save(tmp_path / "out")
        return tmp_path / "out"

    return save


@pytest.fixture(scope="module")
def browser(require):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    require(program and find_spec("playwright"), "needs chromium on PATH, and playwright from the test extra")
    from playwright.sync_api import sync_playwright

    root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=program, args=FLAGS + ["--no-sandbox"] * root)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def viewer(browser):
    """A function that opens a folder's report offline, and a list of all that its pages log or ask for."""
    context, faults = browser.new_context(offline=True, viewport={"width": 1280, "height": 720}), []

    def open_report(folder):
        address, page = sstplan.write_report(folder).as_uri(), context.new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
        page.goto(address)
        page.wait_for_selector("body.drawn", timeout=120_000)
        return page

    yield open_report, faults
    context.close()


@pytest.fixture
def opened(viewer):
    """Opens a report. The test fails if a page logs anything or asks for another file."""
    open_report, faults = viewer
    yield open_report
    found, faults[:] = faults[:], []
    assert found == []


@pytest.fixture(scope="module")
def ring_page(ring, viewer):
    return viewer[0](ring)
