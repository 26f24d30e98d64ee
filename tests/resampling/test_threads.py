"""Work in threads leaves the process's warnings as they were."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from studies import brood_frame

import nestglm as ng


def test_no_module_swaps_the_warning_filters():
    sources = Path(ng.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "catch_warnings" in path.read_text(encoding="utf-8")] == []


@pytest.mark.slow
def test_each_thread_gathers_its_own_notes():
    studies = [ng.read(brood_frame(seed, broods=12 + seed)) for seed in range(4)]
    alone = [ng.compare_estimators(study, 20, n=5).notes for study in studies]
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda study: ng.compare_estimators(study, 20, n=5).notes, studies))
    assert len(set(alone)) == 4
    assert (together, warnings.filters) == (alone, filters)
