import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("NESTGLM_NO_SKIP"):
        report.outcome = "failed"
        report.longrepr = f"NESTGLM_NO_SKIP is set, but the test was skipped: {report.longrepr}"
    return report
