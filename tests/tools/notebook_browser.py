"""Chromium, and a private JupyterLab on 127.0.0.1 to drive in it."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = ROOT / "notebooks"
_FLAGS = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
]
_SETTINGS = {
    "@jupyterlab/notebook-extension:tracker": {"windowingMode": "none"},
    "@jupyterlab/docmanager-extension:plugin": {"autosave": False},
    "@jupyterlab/apputils-extension:notification": {"fetchNews": "false"},
}
PANEL = "window.jupyterapp?.shell.currentWidget"


def find_chromium():
    """The browser named by GLTKIT_BROWSER, or one on the PATH, or None."""
    named = os.environ.get("GLTKIT_BROWSER")
    names = [named] if named else ["chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


def notebook_path(name):
    """A path, or the one notebook of the series whose name starts like this."""
    if Path(name).is_file():
        return Path(name).resolve()
    found = sorted(NOTEBOOKS.glob(f"{Path(name).stem}*.ipynb"))
    if len(found) != 1:
        raise SystemExit(f"{name!r} names {len(found)} notebooks, not one.")
    return found[0]


def kernel_environment():
    """So that a kernel imports this checkout, and runs on this Python."""
    paths = {"PYTHONPATH": ROOT, "PATH": Path(sys.executable).parent}
    return os.environ | {
        name: os.pathsep.join(filter(None, [str(first), os.environ.get(name)]))
        for name, first in paths.items()
    }


@contextmanager
def browser_page(width=1200, height=1000):
    from playwright.sync_api import sync_playwright

    if not (chromium := find_chromium()):
        raise SystemExit("No Chromium was found: install it, or set GLTKIT_BROWSER.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_FLAGS)
        try:
            page = browser.new_page(viewport={"width": width, "height": height})
            page.set_default_timeout(120_000)
            yield page
        finally:
            browser.close()


@contextmanager
def jupyterlab(folder):
    """Serve a folder, with none of the user's settings. Yields the address and the token."""
    with tempfile.TemporaryDirectory() as private:
        home, token = Path(private), secrets.token_hex(16)
        for plugin, settings in _SETTINGS.items():
            path = home / "settings" / f"{plugin.replace(':', '/')}.jupyterlab-settings"
            path.parent.mkdir(parents=True)
            path.write_text(json.dumps(settings))
        folders = {f"JUPYTER_{kind}_DIR": kind for kind in ("CONFIG", "DATA", "RUNTIME")}
        folders |= {"JUPYTERLAB_SETTINGS_DIR": "settings", "JUPYTERLAB_WORKSPACES_DIR": "spaces"}
        env = kernel_environment() | {name: str(home / sub) for name, sub in folders.items()}
        command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"]
        command += ["--ip=127.0.0.1", "--port=0", f"--ServerApp.root_dir={folder}"]
        command += ["--LabApp.expose_app_in_browser=True", "--LabApp.news_url=None"]
        command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
        command += ["--LabApp.extension_manager=readonly"]  # The default one asks a registry.
        # On a busy machine a late answer to a ping would cut the page off from its kernel.
        command += ["--ServerApp.tornado_settings={'ws_ping_interval': 0}"]
        with (home / "log").open("w") as log:
            env["JUPYTER_TOKEN"] = token
            server = subprocess.Popen(command, env=env, stdout=log, stderr=log)
        try:
            yield _address(server, home), token
        finally:
            server.terminate()  # It shuts its kernels down.
            try:
                server.wait(30)
            except subprocess.TimeoutExpired:
                server.kill()


def _address(server, home):
    deadline = time.monotonic() + 120
    while server.poll() is None and time.monotonic() < deadline:
        for path in (home / "RUNTIME").glob("jpserver-*.json"):
            if (text := path.read_text()).rstrip().endswith("}"):
                return f"http://127.0.0.1:{json.loads(text)['port']}"
        time.sleep(0.1)
    raise RuntimeError(f"JupyterLab did not start:\n{(home / 'log').read_text()}")


@contextmanager
def running_notebook(path):
    """A page on which every cell of the notebook has run. The file is not changed."""
    with jupyterlab(path.parent) as (address, token), browser_page() as page:
        open_notebook(page, address, token, path.name)
        page.evaluate("() => jupyterapp.shell.collapseLeft()")
        command(page, "notebook:run-all-cells")
        yield page


def open_notebook(page, address, token, name):
    """Show one notebook in a workspace of its own, and wait for its kernel."""
    page.goto(f"{address}/lab/workspaces/{secrets.token_hex(4)}/tree/{name}?token={token}")
    wait_for_kernel(page)


def wait_for_kernel(page):
    page.wait_for_function(f"() => {PANEL}?.sessionContext?.session?.kernel?.status === 'idle'")


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} did not come true.")
        time.sleep(0.1)


def command(page, name):
    """Carry out a command of JupyterLab, and wait for it."""
    page.evaluate("async name => { await jupyterapp.commands.execute(name) }", name)


def run_cell(page, index):
    page.evaluate(f"index => {{ ({PANEL}).content.activeCellIndex = index }}", index)
    command(page, "notebook:run-cell")


def errors_on(page):
    """Tracebacks, and the errors that panels show."""
    tracebacks = "[data-mime-type='application/vnd.jupyter.error']"
    stderr = "[data-mime-type='application/vnd.jupyter.stderr']"
    shown = page.locator(f"{tracebacks}, {stderr}, .jp-OutputArea [role=alert]").all_inner_texts()
    return [text for text in shown if not re.fullmatch("gltkit is compiling.*", text.strip())]
