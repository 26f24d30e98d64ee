import textwrap

import pytest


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
