"""From a slider to a new picture, a large map's frames, and work spread over two cores."""

import time

import joblib
import numpy as np
import pytest

import workbench as wb
from tests import browser as web
from tests.benchmarks.rivals import seconds
from tests.helpers import shared

pytestmark = pytest.mark.benchmark

# The least that a widget can do: a slider's value goes to the kernel, and comes back as text.
_EMPTY = """
import ipywidgets as w
slider, echo = w.IntSlider(description="Empty"), w.Label("0").add_class("echo")
slider.observe(lambda change: setattr(echo, "value", str(change["new"])), "value")
w.HBox([slider, echo])"""
# Until the frame that shows the answer has been painted.
_TIMED = """async ([handle, target, key]) => {
    const answered = new Promise(done => target.matches('.echo')
        ? new MutationObserver(done).observe(target, {childList: true, subtree: true})
        : target.addEventListener('wb-drawn', done, {once: true}));
    const started = performance.now();
    handle.dispatchEvent(new KeyboardEvent('keydown', {key, bubbles: true}));
    await answered;
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - started;
}"""
_FRAMES = """async (canvas) => {
    const times = [];
    for (let frame = 0; frame < 60; frame++) {
        const started = performance.now();
        canvas.dispatchEvent(new WheelEvent('wheel', {deltaY: frame < 30 ? -30 : 30}));
        await new Promise(requestAnimationFrame);
        times.push(performance.now() - started);
    }
    return times;
}"""


@pytest.mark.parametrize("name", ["ieee123", "8500"])
def test_from_slider_to_picture(tmp_path, name):
    source = str(shared("public-models/ieee/8500-Node/Master.dss")) if name == "8500" else name
    with web.chromium() as browser, web.served(tmp_path) as server:
        code = f"from workbench import views; views.flow_panel({source!r})"
        web.write_notebook(tmp_path, "timed", _EMPTY, code)
        panel = web.run_all(page := web.laptop(browser), *server, "timed")
        time.sleep(15)  # the server's own start, and the preview's
        panel.scroll_into_view_if_needed()
        targets = {"Empty": page.locator(".echo")}
        targets |= dict.fromkeys(["Load (× nominal)", "Capacitor (kvar a phase)"], panel)
        times_ms = {label: [] for label in targets}
        for label in [*targets] * 3:
            handle = web.control(page.locator("body"), label).locator(".noUi-handle")
            parts = [part.element_handle() for part in (handle, targets[label])]
            for key in ["ArrowRight"] * 6 + ["ArrowLeft"] * 5:  # a drag, and part of the way back
                times_ms[label].append(page.evaluate(_TIMED, [*parts, key]))
                time.sleep(0.1)
            time.sleep(6 if name == "8500" else 1.5)  # OpenDSS confirms
        for label, own in times_ms.items():
            ratio = np.median(own) / np.median(times_ms["Empty"])
            print(f"\n{name}, {label}: {np.median(own):.0f} ms, {ratio:.2f}×; most {max(own):.0f}")
        web.keep_screenshot(page, name)
        assert "Done" in panel.locator(".wb-status").inner_text()


def test_the_frames_of_a_large_map(tmp_path):
    result = wb.what_if(wb.load(shared("public-models/alpe/000_master.dss")))
    with web.chromium() as browser:
        (page := web.laptop(browser)).goto(result.export(tmp_path / "alpe.html").as_uri())
        (canvas := page.locator(".wb-map canvas").last).scroll_into_view_if_needed()
        times_ms = canvas.evaluate(_FRAMES)
        print(f"\nalpe: {np.median(times_ms):.0f} ms a frame, at most {max(times_ms):.0f}")
        web.keep_screenshot(page, "alpe")
        assert not page.errors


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
