import os
import signal
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_configure():
    """A shell starts background jobs with Ctrl-C ignored, and the tests that send it need it to arrive."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which are not ours to commit."""
    folder = os.environ.get("NESTGLM_DATA")
    if not folder:
        pytest.skip("set NESTGLM_DATA to the folder of real data sets")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def simulated_data():
    """The folder that holds simulated-chicks.csv and its like."""
    import nestglm

    return Path(nestglm.__file__).parent / "datasets"


@pytest.fixture
def write(tmp_path):
    """Saves text, less its indentation, or bytes, and returns the path."""

    def save(content, name="nests.csv", encoding="utf-8"):
        if isinstance(content, str):
            content = textwrap.dedent(content).removeprefix("\n").encode(encoding)
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


@pytest.fixture
def spells():
    """A study's intervals as plain tuples of the named columns."""

    def listed(study, columns="day days k"):
        return list(study.intervals[columns.split()].itertuples(index=False, name=None))

    return listed


@pytest.fixture
def noted():
    """Whether one of a study's notes has all these phrases."""
    return lambda study, *phrases: any(all(p in note for p in phrases) for note in study.notes)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("NESTGLM_NO_SKIP"):
        report.outcome = "failed"
        report.longrepr = f"NESTGLM_NO_SKIP is set, but the test was skipped: {report.longrepr}"
    return report
