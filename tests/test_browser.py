"""The notebooks, the map and the panels in Chromium. SCREENSHOTS=folder keeps pictures of them."""

import json
import random
import re
import shutil
import urllib.error
import zipfile

import pytest

import workbench as wb
from tests import browser as web
from tests import results
from tests.helpers import SMALL, plain_loss_kw

pytestmark = pytest.mark.browser
expect = pytest.importorskip("playwright.sync_api", reason="needs the test extra").expect

TIGHT = "Set Tolerance=1e-8\nSolve"
# For each panel, a slider, the key that moves it, and whether the panel waits for Run.
SLIDERS = {
    "Power flow": ("Load (× nominal)", "ArrowRight", False),
    "Shunt and series compensation": ("Target (pu or p.f.)", "ArrowRight", False),
    "PV hosting capacity": ("Highest voltage (pu)", "Home", False),
    "Capacitors against unbalance": ("Budget (R$)", "End", True),
    "Capacitors for net savings": ("Price (R$/kWh)", "End", True),
    "Reconfiguration": ("Most operations (0: any)", "ArrowRight", False),
    "Hosting capacity in practice": ("Highest voltage (pu)", "Home", False),
    "A feeder's day": ("Load (× nominal)", "ArrowRight", False),
    "Reinforcement": ("Load growth (%/year)", "ArrowLeft", True),
    "Your own problem": ("Generators", "ArrowLeft", True),
    "Sensitivity": ("Seeds for each case", "ArrowRight", True),
}


@pytest.fixture(scope="module")
def chromium():
    with web.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def lab(chromium, folder):
    with web.served(folder) as server:
        yield server


@pytest.fixture
def page(chromium, lab, folder):
    page = web.laptop(chromium)
    yield page
    shutil.rmtree(folder / "work" / "panel-work", ignore_errors=True)
    page.close()
    for session in json.load(web.fetched(f"{lab[0]}/api/sessions?token={lab[1]}")):
        web.fetched(f"{lab[0]}/api/sessions/{session['id']}?token={lab[1]}", "DELETE")
    assert not [error for error in page.errors if "blob:" in error]  # from our own scripts


@pytest.fixture
def opened(page, lab, folder, request):
    def shown(code, what=".wb-panel"):
        name = re.sub(r"\W", "", request.node.name)[-40:]
        web.write_notebook(folder, name, f"import workbench as wb, workbench.views as v; {code}")
        return web.run_all(page, *lab, name, what)

    return shown


def finish(panel, manual=False):
    if manual:
        panel.get_by_role("button", name="Run", exact=True).click()
    expect(panel.locator(".wb-status")).to_contain_text("Done in")


def tab(panel, name):
    panel.locator(".wb-tabs").get_by_role("button", name=name, exact=True).click()


def assert_tidy(panel, name):
    """Nothing is clipped, and the controls and the answer are on the screen together."""
    assert not re.search("Traceback|⚠|Error displaying", panel.page.locator("body").inner_text())
    clipped = "all => all.filter(l => l.scrollWidth > l.clientWidth + 1).map(l => l.innerText)"
    assert not panel.locator(".widget-label, .widget-readout, button").evaluate_all(clipped)
    panel.evaluate("panel => panel.scrollIntoView({block: 'end'})")
    web.keep_screenshot(panel.page, name)
    for part in panel.locator(".wb-head, .wb-side, .wb-headline, .wb-pages, .wb-strip").all():
        expect(part).to_be_in_viewport(ratio=0.99, timeout=2000)
    assert panel.locator(".wb-pages").bounding_box()["height"] > 240


def test_the_server_wants_its_token(lab):
    with pytest.raises(urllib.error.HTTPError, match="403"):
        web.fetched(f"{lab[0]}/api/contents")
    assert "00_index.ipynb" in web.fetched(f"{lab[0]}/api/contents?token={lab[1]}").read().decode()


def test_in_every_panel_a_slider_changes_the_answer_and_all_fits_a_small_screen(page, lab):
    panel = web.run_all(page, *lab, "panels")
    for title, (label, key, manual) in SLIDERS.items():
        web.choose(page.locator("body"), "Panel", title)
        expect(panel.locator(".wb-head")).to_contain_text(title)
        if title == "Sensitivity":
            web.choose(panel, "Study", "Reconfiguration")
        finish(panel, manual)
        code = panel.locator("code").inner_text()
        web.nudge(panel, label, key)
        if manual:
            expect(panel.locator(".wb-status")).to_contain_text("Settings changed")
        finish(panel, manual)
        expect(panel.locator("code")).not_to_have_text(code)
        assert_tidy(panel, title)
        tab(panel, "Figures")
        expect(panel.locator(".wb-figures img")).to_be_visible()
        assert_tidy(panel, f"{title}, figures")
        tab(panel, "Tables")
        text = panel.inner_text().replace(panel.locator("code").inner_text(), "")
        assert not re.search(r"\b[a-z]+_[a-z_]+\b|\w=\w|\bwb\.", text)  # no Python
        assert "R$" in panel.locator(".wb-tables").inner_text() or "Capacitors" not in title
        assert_tidy(panel, f"{title}, tables")


def test_a_lesson_in_portuguese_plays_its_search_and_has_its_panel(chromium, tmp_path):
    with web.served(tmp_path, "--lang", "pt") as server:
        page = web.laptop(chromium)
        web.run_all(page, *server, "03_1_magalhaes2022_method", ".wb-sliders")
        expect(page.locator("body")).to_contain_text("Veja geração por geração")
        movie, swarm = page.locator(".wb-sliders").all()
        frame, last = (web.picture(one).get_attribute("src") for one in (movie, swarm))
        page.locator(".widget-play button").first.click()
        expect(web.picture(movie)).not_to_have_attribute("src", frame)
        page.locator(".widget-play button").nth(1).click()  # stop
        web.nudge(swarm, "Inércia final", "End")
        expect(web.picture(swarm)).not_to_have_attribute("src", last)
        web.keep_screenshot(page, "sliders")

        # Saved, and opened with no kernel behind it, it still has its figures.
        saved = tmp_path / "work" / "03_1_magalhaes2022_method.ipynb"
        with page.expect_response(
            lambda reply: reply.request.method == "PUT" and saved.name in reply.url
        ):
            page.keyboard.press("Control+s")
        saved.with_name("reopened.ipynb").write_bytes(saved.read_bytes())
        page.goto(f"{server[0]}/lab/workspaces/again/tree/reopened.ipynb?token={server[1]}")
        expect(page.locator(".wb-sliders img")).to_have_count(2)
        expect(page.locator("body")).not_to_contain_text("model not found")
        expect(page.locator("[data-mime-type$='stderr']")).to_have_count(0)

        panel = web.run_all(page, *server, "01_getting_started").first
        web.nudge(panel, "Capacitor (kvar por fase)")
        expect(panel.locator(".wb-headline")).to_contain_text("As perdas vão de")
        expect(panel.locator(".wb-legend")).to_contain_text("Menor tensão (pu)")
        assert_tidy(panel, "portuguese")
        page.close()


def test_the_map_is_searched_hovered_moved_coloured_and_linked_to_its_profile(opened, page):
    view = opened("wb.compensate(wb.load('ieee13'), target_pu=0.98).explore()", ".wb-explorer")
    canvas, said, seen = web.find(view, "611"), view.locator(".wb-said"), set()
    expect(said).to_contain_text("Bus 611, 4.16 kV · C 0.98")
    expect(view).to_have_attribute("data-path", "8")  # from sourcebus, by 650, rg60, 632 … 684
    canvas.hover()
    expect(view.locator(".wb-tip")).to_contain_text("Rated load 170.00 kW")
    web.keep_screenshot(page, "map")

    def changes(act):
        seen.add(web.pixels(view))
        act()
        page.wait_for_timeout(150)
        assert web.pixels(view) not in seen

    def drag():
        page.mouse.down()
        page.mouse.move(400, 300, steps=3)
        page.mouse.up()

    changes(lambda: page.mouse.wheel(0, -100))
    changes(drag)
    changes(lambda: canvas.press("0"))
    changes(lambda: view.get_by_label("Show", exact=True).select_option("Before"))
    changes(lambda: view.get_by_label("Phase").select_option("B"))
    changes(lambda: view.get_by_label("Colour by").select_option("Current"))
    expect(view.locator(".wb-legend")).to_contain_text("Current B (A)")
    changes(lambda: view.get_by_label("LV").uncheck())
    changes(lambda: view.get_by_label("Light or dark").click())
    web.keep_screenshot(page, "map, dark")

    canvas.press("Escape")
    unlit, profile = web.pixels(view, layer=1), view.locator(".wb-profile canvas").last
    for y in range(20, int(profile.bounding_box()["height"]), 12):
        if "Bus" not in said.inner_text():
            profile.click(position={"x": profile.bounding_box()["width"] - 14, "y": y})
    expect(said).to_contain_text("Bus 680")  # the furthest
    page.mouse.move(0, 0)
    assert web.pixels(view, layer=1) != unlit


def test_a_click_or_a_key_places_a_bank_and_a_plant_and_the_work_can_be_kept(opened, page):
    panel = opened("v.flow_panel('baranwu33')")
    feeder, strip = wb.load("baranwu33"), panel.locator(".wb-strip")
    web.find(panel, "30").click()
    banked = feeder.with_capacitor("30", kvar_per_phase=100)
    expect(strip).to_contain_text(f"{banked.solve().loss_kw:.2f}")
    tab(panel, "Pin")
    panel.get_by_label("A click").select_option("Click: place a plant")
    web.find(panel, "17").press("ArrowRight")
    page.keyboard.press("Enter")
    expect(panel.locator("code")).to_contain_text("pv_kw={'18': 500}")
    expect(strip.locator("tr", has_text="Pinned 1")).to_contain_text(
        f"{banked.solve().loss_kw:.2f}"
    )
    loss_kw = eval(panel.locator("code").inner_text()).loss_kw
    expect(strip.locator("tr", has_text="Now")).to_contain_text(f"{loss_kw:.2f}")
    assert_tidy(panel, "clicked")

    files = {}
    for kind in ("html", "xlsx", "dss", "json"):
        with page.expect_download() as download:
            panel.get_by_label("Download").select_option(kind)
        assert download.value.suggested_filename.endswith(kind)
        files[kind] = download.value.path()
    assert wb.open_result(files["json"]).after.loss_kw == loss_kw
    assert plain_loss_kw(feeder.to_dss(), files["dss"].read_text()) == pytest.approx(loss_kw)
    assert "xl/workbook.xml" in zipfile.ZipFile(files["xlsx"]).namelist()


def test_switches_are_worked_on_the_map_and_the_improved_feeder_carries_on(page, lab):
    panel, body = web.run_all(page, *lab, "panels"), page.locator("body")
    web.choose(body, "Panel", "Your own switching")
    expect(panel).to_contain_text("Loops: 0")
    web.find(panel, "35").click()
    expect(panel).to_contain_text("Loops: 1")
    web.find(panel, "7").press("Enter")
    expect(panel).to_contain_text("Loops: 0. Unfed buses: 0. Yours loses")
    panel.get_by_label("Show all").click()
    assert_tidy(panel, "switching")
    tab(panel, "Go on with this plan")
    expect(panel.locator("code")).to_contain_text("baranwu33 + your own switching")
    web.choose(body, "Panel", "Power flow")
    expect(panel.locator(".wb-head")).to_contain_text("Power flow")
    expect(panel.locator(".wb-strip")).to_contain_text("156.53")
    web.choose(body, "Panel", "Your own switching")
    expect(panel.locator(".wb-head")).to_contain_text("Your own switching")
    web.choose(panel, "Feeder", "mantovani136")
    expect(panel.locator("code")).to_contain_text("mantovani136")
    assert panel.locator("button").count() < 40
    assert_tidy(panel, "mantovani136")


def test_a_table_sorts_and_pages_and_keeps_its_winning_row(opened):
    panel = opened("v.compensation_panel('baranwu69')")
    best = re.search(r"at bus (\w+), gives", panel.locator(".wb-headline").inner_text())[1]
    tab(panel, "Tables")
    table = panel.locator(".wb-table", has_text="Each bus in turn")
    pages = []
    for name in ("Bus", "Next page", "Bus"):
        table.get_by_role("button", name=re.compile(f"^{name}")).click()
        web.keep_screenshot(panel.page, f"table {len(pages)}")
        expect(table.locator(".wb-winner td").first).to_have_text(best)
        others = table.locator("tbody tr:not(.wb-winner) td:first-child")
        pages.append(list(map(int, others.all_inner_texts())))
    assert pages[0] + pages[1] == sorted(pages[0] + pages[1])
    assert pages[2][:2] == [69, 68]


def test_a_run_is_dropped_with_its_feeder_and_an_early_stop_loses_no_money(opened):
    panel = opened("v.economics_panel()")
    status, code = panel.locator(".wb-status"), panel.locator("code")
    web.choose(panel, "Method", "thesis: three stages")
    panel.get_by_role("button", name="Run", exact=True).click()
    expect(panel.locator(".wb-figures img")).to_be_visible()  # the live convergence plot
    panel.get_by_role("button", name="Stop").click()
    expect(status).to_contain_text("best so far")
    assert "R$ -" not in panel.locator(".wb-headline").inner_text()
    assert_tidy(panel, "stopped")

    panel.get_by_role("button", name="Run", exact=True).click()
    expect(status).to_contain_text("Running")
    web.choose(panel, "Feeder", "baranwu33")
    expect(panel.get_by_role("button", name="Stop")).to_be_disabled()
    expect(status).to_have_text("Press Run.")
    expect(code).to_have_text("")

    web.choose(panel, "Method", "default search")
    web.control(panel, "Load levels (× nominal)").locator("input").fill("0,7 1,25 1,4")
    finish(panel, manual=True)
    assert re.findall(r"scale=([\d.]+)", code.inner_text()) == ["0.7", "1.25", "1.4"]


def test_a_bank_that_is_refused_leaves_the_plan(opened):
    panel = opened("v.unbalance_panel()")
    web.find(panel, "645").click()  # which has no phase A
    expect(panel.locator(".wb-error")).to_contain_text("645")
    web.find(panel, "675").click()
    expect(panel.locator("code")).to_contain_text("banks=[('675', 'A', 300)]")
    assert_tidy(panel, "refused")


def test_a_large_zip_with_several_masters_is_uploaded(opened, tmp_path):
    panel = opened("v.flow_panel()")
    with zipfile.ZipFile(tmp_path / "big.zip", "w") as archive:
        archive.writestr("Master_peak.dss", SMALL)
        archive.writestr("Run_master.dss", SMALL)
        archive.writestr("photo.jpg", random.Random(1).randbytes(12 * 2**20))
    web.upload(panel, tmp_path / "big.zip")
    expect(panel.locator(".wb-error")).to_contain_text("several masters")
    web.keep_screenshot(panel.page, "masters")
    web.choose(panel, "Master file", "Master_peak.dss")
    expect(panel.locator(".wb-strip")).to_contain_text(f"{plain_loss_kw(SMALL, TIGHT):.2f}")
    expect(panel.locator("code")).to_contain_text("Master_peak")  # it follows the figures
    assert eval(panel.locator("code").inner_text()).name == "Master_peak"
    with (tmp_path / "huge.zip").open("wb") as file:
        file.truncate(300 * 2**20)
    web.upload(panel, tmp_path / "huge.zip")
    expect(panel.locator(".wb-error")).to_contain_text("the limit is 256 MB")
    expect(panel.get_by_role("button", name="Upload")).to_be_enabled()


def test_an_uploaded_table_shows_its_columns_and_takes_a_correction(opened, tmp_path):
    panel = opened("v.flow_panel()")
    (table := tmp_path / "lines.csv").write_text("De;Para;R;X;km;P;Q;Cabo\n1;2;0,4;0,3;5;900;0;4/0")
    web.upload(panel, table)
    expect(panel.locator(".wb-error")).to_contain_text("gives the voltage")
    web.keep_screenshot(panel.page, "columns asked")
    web.control(panel, "Base voltage (kV)").locator("input").fill("13,8")
    panel.locator(".wb-columns .widget-gridbox select:visible").nth(3).select_option("ohm/km")
    panel.get_by_role("button", name="Read it so").click()
    expect(panel.locator("code")).to_contain_text("ohm/km")
    web.keep_screenshot(panel.page, "columns")
    loss_kw = eval(panel.locator("code").inner_text()).loss_kw
    assert loss_kw == pytest.approx(2 * 900**2 / 13.8**2 / 1000, rel=0.03)


def test_a_report_has_the_map_needs_no_other_file_and_keeps_names_text(chromium, tmp_path):
    page, asked = web.laptop(chromium), []
    page.on("request", lambda request: asked.append(request.url))
    page.on("dialog", lambda dialog: page.errors.append(dialog.message))
    page.goto(address := results.result("map").export(tmp_path / "report.html").as_uri())
    web.find(page, results.NAMES[1]).hover()
    expect(page.locator(".wb-tip")).to_contain_text(f"Bus {results.NAMES[1]}")
    expect(page.locator(".wb-legend")).to_contain_text("Hosting capacity (kW)")
    web.keep_screenshot(page, "report")
    assert [url for url in asked if not url.startswith("data:")] == [address]
    assert not page.errors
    page.close()


def test_a_request_to_connect_is_answered_in_a_narrow_window(opened, page):
    panel = opened("v.connection_panel()")
    page.set_viewport_size({"width": 900, "height": 720})  # beside the file browser
    web.find(panel, "farm").click()
    finish(panel, manual=True)
    headline = panel.locator(".wb-headline")
    expect(headline).to_contain_text("No: 60 kW of PV cannot connect at bus farm")
    assert headline.evaluate("text => text.scrollHeight <= text.clientHeight + 1")
    assert panel.evaluate("panel => panel.scrollWidth <= panel.clientWidth + 1")
    assert panel.locator(".wb-map").bounding_box()["width"] > 220
    headline.scroll_into_view_if_needed()
    web.keep_screenshot(panel, "narrow")
    with page.expect_download() as download:
        panel.get_by_label("Download").select_option("Remedy 1 (.dss)")
    assert "New " in download.value.path().read_text()

    web.choose(panel, "Request for", "new load")
    expect(panel.get_by_text("This answer is for earlier settings.")).to_be_visible()
    expect(panel.get_by_label("Download")).to_be_disabled()
    page.set_viewport_size({"width": 1280, "height": 720})
    page.wait_for_timeout(700)
    web.keep_screenshot(panel, "old")


def test_the_tooltip_follows_a_click_and_a_path_is_read_at_each_enter(opened, tmp_path):
    panel = opened("v.flow_panel('baranwu33')")
    web.find(panel, "30").click()
    expect(panel.locator(".wb-tip")).to_contain_text("300 kvar at bus 30")
    for script in (SMALL, SMALL + "\nSet LoadMult=0.5"):
        (tmp_path / "mine.dss").write_text(script)
        panel.get_by_label("or a path, then Enter").fill(str(tmp_path / "mine.dss"))
        panel.get_by_label("or a path, then Enter").press("Enter")
        expect(panel.locator(".wb-strip")).to_contain_text(f"{plain_loss_kw(script, TIGHT):.2f}")


def test_a_click_on_a_row_chooses_a_sweeps_case(opened):
    panel = opened("v.sweep_panel()")
    web.choose(panel, "Plot", "heat map")
    web.control(panel, "over").locator("input").fill("0,94 0,95 0,99")
    finish(panel, manual=True)
    expect(panel.locator(".wb-remarks")).to_contain_text("3 values: 0.94; 0.95; 0.99")
    expect(panel.locator(".wb-figures img")).to_be_visible()
    web.keep_screenshot(panel, "heat map")
    tab(panel, "Tables")
    panel.locator(".wb-table", has_text="Cases").first.locator("tbody tr").nth(3).click()
    expect(panel.locator(".wb-headline")).to_contain_text("of case 4")
    web.keep_screenshot(panel, "case")


def test_the_app_serves_the_panels_keeps_the_work_and_ends_its_old_kernel(chromium, tmp_path):
    with web.served(tmp_path, "--app") as (address, token):
        (tmp_path / "work" / "private.png").write_bytes(b"a picture")
        for path in ("voila/files/private.png", "files/private.png", "private.png"):
            try:
                assert web.fetched(f"{address}/{path}").read() != b"a picture"
            except urllib.error.HTTPError as error:
                assert error.code in (403, 404)
        page = web.laptop(chromium)
        page.goto(f"{address}/?token={token}")
        panel = page.locator(".wb-panel")
        finish(panel)
        web.choose(panel, "Feeder", "ieee123")
        expect(panel.locator("code")).to_contain_text("ieee123")
        web.find(panel, "83").click()
        expect(panel.locator("code")).to_contain_text("{'83': 100}")
        web.nudge(panel, "Load (× nominal)")
        expect(panel.locator("code")).to_contain_text("load_scale=1.05")
        assert "import" not in page.locator("body").inner_text()
        panel.get_by_label("Show all").click()
        assert_tidy(panel, "app")
        with page.expect_download() as download:
            panel.get_by_label("Download").select_option("json")
        assert wb.open_result(download.value.path()).plan.bus.tolist() == ["83"]

        tab(panel, "Pin")
        expect(panel.locator(".wb-strip")).to_contain_text("Pinned 1")
        rows, (kernel,) = panel.locator(".wb-strip").inner_text(), tmp_path.glob(web.KERNELS)
        page.reload()
        finish(panel)
        assert panel.locator(".wb-strip").inner_text() == rows
        for _ in range(120):
            page.wait_for_timeout(1000 * kernel.exists())
        assert not kernel.exists()
        page.close()
