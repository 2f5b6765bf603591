"""`workbench lab` on loopback, and Chromium in front of it."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

WAIT_MS = int(os.environ.get("WAIT_MS", 240_000))
KERNELS = "**/kernel-*.json"  # a file for each that is running
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
# JupyterLab would ask the internet for news, and draw only the cells that are in view.
_SETTINGS = {
    "apputils-extension/notification": '{"fetchNews": "false", "checkForUpdates": false}',
    "notebook-extension/tracker": '{"windowingMode": "none"}',
    "extensionmanager-extension/plugin": '{"enabled": false}',
}


@contextmanager
def chromium():
    sync_api = pytest.importorskip("playwright.sync_api", reason="needs the test extra")
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    with sync_api.sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, names)), playwright.chromium.executable_path)
        if not Path(path).exists():
            pytest.skip("needs Chromium: put it on PATH, or run `playwright install chromium`")
        sync_api.expect.set_options(timeout=WAIT_MS)
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield browser
        browser.close()


@contextmanager
def served(folder, *flags):
    """The server's address, and its token."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for name, text in _SETTINGS.items():
        file = folder / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    env = os.environ | {"JUPYTERLAB_SETTINGS_DIR": str(folder / "settings")}
    for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR"):
        env[name] = str(folder / name.lower())
    env["TMPDIR"] = str(folder)  # where Voilà keeps its kernels' files
    command = [sys.executable, "-m", "workbench.cli", "lab", str(folder / "work"), "--no-browser"]
    with (folder / "log").open("w") as log:
        server = subprocess.Popen(
            [*command, f"--port={port}", *flags], env=env, stdout=log, stderr=log
        )
    try:
        for _ in range(600):
            time.sleep(0.2)
            if token := re.search(r"token=(\w{16,})", (folder / "log").read_text()):
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
            assert server.poll() is None, (folder / "log").read_text()
        yield f"http://127.0.0.1:{port}", token[1]
    finally:
        server.terminate()
        server.wait(60)


def fetched(url, method="GET"):
    """The reply, with no proxy in between."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return opener.open(urllib.request.Request(url, method=method))


def laptop(browser):
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(error.stack))
    page.set_default_timeout(WAIT_MS)
    return page


def run_all(page, address, token, name, panels=".wb-panel"):
    """Opens a notebook, runs every cell, and returns its panels."""
    page.goto(f"{address}/lab/workspaces/{name.replace('/', '_')}/tree/{name}.ipynb?token={token}")
    page.get_by_text(re.compile(r"\| Idle")).wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    page.locator(panels).or_(
        page.locator(".jp-OutputArea-output", has_text="Traceback")
    ).first.wait_for()
    page.wait_for_function(
        "![...document.querySelectorAll('.jp-InputPrompt')].some(p => p.innerText.includes('*'))"
    )
    return page.locator(panels)


def control(panel, label):
    return panel.locator(".widget-inline-hbox", has=panel.page.get_by_text(label, exact=True))


def nudge(panel, label, key="ArrowRight"):
    control(panel, label).locator(".noUi-handle").press(key)


def picture(panel):
    return panel.locator("img.widget-image")


def choose(panel, label, option):
    control(panel, label).locator("select").select_option(option)


def find(panel, name):
    """Brings a bus or a switch to the middle of the map, and returns the map."""
    panel.get_by_label("Find a bus or a branch").fill(name)
    panel.get_by_label("Find a bus or a branch").press("Enter")
    return panel.locator(".wb-map canvas").last


def pixels(panel, part="map", layer=0):
    return panel.locator(f".wb-{part} canvas").nth(layer).evaluate("canvas => canvas.toDataURL()")


def upload(panel, *files):
    with panel.page.expect_file_chooser() as chooser:
        panel.get_by_role("button", name="Upload").first.click()
    chooser.value.set_files(files)


def keep_screenshot(target, name):
    if folder := os.environ.get("SCREENSHOTS"):
        target.screenshot(path=Path(folder, f"{name.replace('/', '_')}.png"))


def write_notebook(folder, name, *cells):
    import nbformat

    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "work" / f"{name}.ipynb")
