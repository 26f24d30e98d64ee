import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

QUIET = "gpu quic background-networking component-update sync"


@dataclass
class Served:
    process: subprocess.Popen
    address: str
    folder: Path

    @property
    def home(self):
        return self.address.partition("?")[0]


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """Starts `nestglm app`, with a temporary folder of its own."""
    started = []

    def start(*arguments):
        folder = tmp_path_factory.mktemp("served")
        command = [sys.executable, "-m", "nestglm", "app", *map(str, arguments), "--no-browser"]
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=os.environ | {"TMPDIR": str(folder)}
        )
        started.append(process)
        return Served(process, process.stdout.readline().strip(), folder)

    yield start
    for process in started:
        process.terminate()
        process.communicate(timeout=60)


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET.split())]
        opened = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield opened
        opened.close()
