"""From a slider to a new picture, and work spread over two cores."""

import time

import joblib
import numpy as np
import pytest

import workbench as wb
from tests import browser as web
from tests.benchmarks.rivals import seconds

pytestmark = pytest.mark.benchmark

_TIMED = """async ([handle, image]) => {
    const started = performance.now();
    const loaded = new Promise(done => image.addEventListener('load', done, {once: true}));
    handle.dispatchEvent(new KeyboardEvent('keydown', {key: 'ArrowRight', bubbles: true}));
    await loaded;
    return performance.now() - started;
}"""


@pytest.mark.parametrize("label", ["Load (× nominal)", "Capacitor (kvar a phase)"])
def test_from_slider_to_picture_on_ieee_123(tmp_path, label):
    with web.chromium() as browser, web.served(tmp_path) as server:
        panel = web.run_all(web.laptop(browser), *server, "panels")
        web.control(panel, "Feeder").locator("select").select_option("ieee123")
        panel.get_by_text("wb.load('ieee123')").wait_for()
        time.sleep(8)  # the server's own start
        parts = web.control(panel, label).locator(".noUi-handle"), web.picture(panel)
        handles, times_ms = [part.element_handle() for part in parts], []
        for _ in range(11):
            times_ms.append(panel.page.evaluate(_TIMED, handles))
            time.sleep(0.4)
        print(f"\n{label}: median {np.median(times_ms):.0f} ms, at most {max(times_ms):.0f}")
        assert panel.locator("img").count() == 1


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_a_sweep_on_two_cores(backend):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    feeder, options = wb.thesis_case("santos2015", "study 4")
    options |= {"budget": 2000, "max_candidates": 30_000, "seed": range(12), "progress": False}
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}

    def swept(workers):
        with joblib.parallel_config(backend=backend if workers > 1 else "sequential"):
            wb.sweep(wb.balance_voltages, feeder, workers=workers, **options)

    with distributed.Client(**local | {"n_workers": 2 * (backend == "dask")}):
        one_s, two_s = seconds(lambda: swept(1), lambda: swept(2), repeats=2)
    print(f"\n{backend}: {one_s:.1f} against {two_s:.1f} s, {one_s / two_s:.2f} times")
    assert two_s < one_s
