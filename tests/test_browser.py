"""The notebooks as a student meets them. SCREENSHOTS=folder keeps a picture of every panel."""

import json
import os
import re
import urllib.error
from pathlib import Path

import pytest

from tests import browser as web
from tests.helpers import SMALL, plain_loss_kw

pytestmark = pytest.mark.browser
expect = pytest.importorskip("playwright.sync_api", reason="needs the test extra").expect

TIGHT = "Set Tolerance=1e-8\nSolve"
# For each notebook, a slider of its first panel, and whether the panel waits for Run.
SLIDERS = {
    "01_getting_started": ("Load (× nominal)", False),
    "pereyra1998/4_laterals": ("Target (pu or p.f.)", False),
    "magalhaes2022/3_cases": ("Highest voltage (pu)", False),
    "santos2015/7_beyond": ("Budget (R$)", True),
    "economic2023/6_beyond": ("Price (R$/kWh)", True),
    "garcia2007/3_beyond": ("Most operations (0: any)", False),
    "07_your_own_feeder": ("Capacitor (kvar a phase)", False),
    "08_hosting_in_practice": ("Highest voltage (pu)", False),
    "09_sensitivity": ("Seeds for each case", True),
    "10_capstone": ("Most operations (0: any)", False),
}
# Where one step would leave the same plan the best.
FAR = {"magalhaes2022/3_cases": "Home", "santos2015/7_beyond": "End", "08_hosting_in_practice": "Home"}


@pytest.fixture(scope="module")
def chromium():
    with web.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def lab(chromium, tmp_path_factory):
    with web.served(tmp_path_factory.mktemp("lab")) as server:
        yield server


@pytest.fixture
def page(chromium, lab):
    page = web.laptop(chromium)
    yield page
    page.close()
    for session in json.load(web.fetched(f"{lab[0]}/api/sessions?token={lab[1]}")):
        web.fetched(f"{lab[0]}/api/sessions/{session['id']}?token={lab[1]}", "DELETE")


def finish(panel, manual=False):
    if manual:
        panel.get_by_role("button", name="Run").click()
    expect(panel.locator(".wb-status")).to_contain_text("Done in")


def assert_tidy(page, panel, name):
    assert not re.search("Traceback|⚠|Error displaying", page.locator("body").inner_text())
    assert panel.locator("img").count() == 1
    clipped = (
        "labels => labels.filter(l => l.scrollWidth > l.clientWidth + 1).map(l => l.innerText)"
    )
    assert not panel.locator(".widget-label, .widget-readout, button").evaluate_all(clipped)
    if folder := os.environ.get("SCREENSHOTS"):
        page.set_viewport_size({"width": 1366, "height": 2400})
        panel.screenshot(path=Path(folder, f"{name.replace('/', '_')}.png"))


def test_the_server_wants_its_token(lab):
    with pytest.raises(urllib.error.HTTPError, match="403"):
        web.fetched(f"{lab[0]}/api/contents")
    assert "00_index.ipynb" in web.fetched(f"{lab[0]}/api/contents?token={lab[1]}").read().decode()


@pytest.mark.parametrize("name", SLIDERS)
def test_a_slider_changes_the_numbers_and_the_figure(page, lab, name):
    panel, (label, manual) = web.run_all(page, *lab, name).first, SLIDERS[name]
    finish(panel, manual)
    figures = page.locator(".jp-RenderedImage img").count()
    saved = (Path(__file__).parents[1] / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8")
    assert figures == saved.count('"image/png"') - saved.count("Run this cell for its controls")
    source, numbers = (
        web.picture(panel).get_attribute("src"),
        panel.locator("table").all_inner_texts(),
    )
    if name == "09_sensitivity":
        web.control(panel, "Study").locator("select").select_option("reconfigure")
    web.nudge(panel, label, FAR.get(name, "ArrowRight"))
    if manual:
        expect(panel.locator(".wb-status")).to_contain_text("Settings changed")
    finish(panel, manual)
    expect(web.picture(panel)).not_to_have_attribute("src", source)
    finish(panel)
    assert panel.locator("table").all_inner_texts() != numbers
    assert page.locator(".jp-RenderedImage img").count() == figures
    assert_tidy(page, panel, name)


def test_a_lesson_in_portuguese_plays_its_search_and_follows_a_slider(chromium, tmp_path):
    with web.served(tmp_path, "--lang", "pt") as server:
        page = web.laptop(chromium)
        web.run_all(page, *server, "magalhaes2022/1_method", ".wb-sliders")
        expect(page.locator("body")).to_contain_text("Veja geração por geração")
        movie, swarm = page.locator(".wb-sliders").all()
        frame, last = (web.picture(one).get_attribute("src") for one in (movie, swarm))
        page.locator(".widget-play button").first.click()
        expect(web.picture(movie)).not_to_have_attribute("src", frame)
        page.locator(".widget-play button").nth(1).click()  # stop
        web.nudge(swarm, "last_inertia", "End")
        expect(web.picture(swarm)).not_to_have_attribute("src", last)
        assert_tidy(page, swarm, "sliders")
        page.close()


def test_a_long_run_can_be_stopped_a_switch_clicked_and_a_feeder_uploaded(page, lab, tmp_path):
    panel = web.run_all(page, *lab, "panels")
    menu = web.control(page.locator("body"), "Panel").locator("select")
    with page.expect_file_chooser() as chooser:
        panel.get_by_role("button", name="Upload").click()
    (tmp_path / "mine.dss").write_text(SMALL)
    chooser.value.set_files(tmp_path / "mine.dss")
    expect(panel.locator("code")).to_contain_text("mine.dss")
    expect(panel).to_contain_text(f"{plain_loss_kw(SMALL, TIGHT):.2f}")

    menu.select_option("Capacitors for net savings")
    web.control(panel, "Method").locator("select").select_option("thesis: three stages")
    panel.get_by_role("button", name="Run").click()
    expect(panel.locator(".wb-status")).to_contain_text("Running")
    expect(web.picture(panel)).to_be_visible()  # the live convergence plot
    panel.get_by_role("button", name="Stop").click()
    expect(panel.locator(".wb-status")).to_contain_text("best so far")
    assert_tidy(page, panel, "stopped")

    menu.select_option("Your own switching")
    panel.get_by_role("button", name="35 open").click()
    expect(panel).to_contain_text("Loops: 1")
    panel.get_by_role("button", name="7", exact=True).click()
    expect(panel).to_contain_text("Loops: 0. Unfed buses: 0. Yours loses")
    assert_tidy(page, panel, "switching")


def test_the_app_serves_the_panels_without_code(chromium, tmp_path):
    pytest.importorskip("voila", reason="needs the app extra")
    with web.served(tmp_path, "--app") as (address, token):
        page = web.laptop(chromium)
        page.goto(f"{address}/?token={token}")
        panel = page.locator(".wb-panel")
        finish(panel)
        web.nudge(panel, "Load (× nominal)")
        expect(panel.locator("code")).to_contain_text("load_scale=1.05")
        assert "import" not in page.locator("body").inner_text()
        assert_tidy(page, panel, "app")
        page.close()
