"""Each vignette runs, its prose quotes what it prints, and its page in the docs is up to date."""

import importlib.util
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = sorted((ROOT / "vignettes").glob("*.py"))
DECIMAL = re.compile(r"\d+\.\d+")
each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


@pytest.fixture(scope="module")
def renderer():
    spec = importlib.util.spec_from_file_location("render_vignettes", ROOT / "docs" / "render_vignettes.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def published(script):
    return (ROOT / "docs" / "vignettes" / f"{script.stem}.md").read_text("utf-8")


def unsupported(prose, output):
    """The decimals in the prose that no number in the output rounds to."""
    numbers = [float(number) for number in DECIMAL.findall(output)]
    return [
        quoted
        for quoted in DECIMAL.findall(re.sub(r"(?s)```.*?```", "", prose))
        if not any(
            abs(number - float(quoted)) <= 0.5001 * 10 ** -len(quoted.split(".")[1]) for number in numbers
        )
    ]


def test_a_misquoted_number_is_noticed():
    assert unsupported("It is 0.33, not 0.34, and 1.10.", "0.3339 1.1002") == ["0.34"]


@each_script
def test_the_page_has_the_scripts_text(script, renderer):
    without_output = re.sub(r"(?ms)\n^(```text\n.*?^```|!\[[^\n]*)\n", "", published(script))
    text_alone = renderer.page(script.stem, renderer.read_cells(script))[f"{script.stem}.md"].decode()
    assert without_output == text_alone, f"Run python docs/render_vignettes.py {script.stem}"
    assert f"({script.stem}.md)" in (ROOT / "docs" / "vignettes" / "index.md").read_text("utf-8")


@pytest.mark.slow
@each_script
def test_it_runs_and_the_prose_agrees(script, renderer, request, monkeypatch, tmp_path):
    if script.stem not in ("classical_papers", "eggs_to_fledging", "goslings"):
        monkeypatch.setenv("NESTGLM_DATA", str(request.getfixturevalue("real_data")))
    monkeypatch.chdir(tmp_path)
    cells = renderer.run(script)
    for place, cell in enumerate(cells):
        if not cell.is_code:
            # Prose speaks of the results just before it, or of the inputs and results just after.
            near = [other for other in cells[max(place - 1, 0) : place + 2] if other.is_code]
            assert not unsupported(cell.source, " ".join(f"{other.source} {other.printed}" for other in near))
    printed = " ".join(cell.printed for cell in cells)
    assert "converge" not in printed.lower()
    shown = re.findall(r"(?ms)^```text\n(.*?)^```", published(script))
    for cell, output in zip([cell for cell in cells if cell.printed], shown, strict=True):
        # A sampler's draws differ between processors, whatever the seed.
        if "posterior" not in cell.source:
            then, now = (
                [float(number) for number in DECIMAL.findall(text)] for text in (output, cell.printed)
            )
            assert then == pytest.approx(now, abs=0.0015), (
                f"Run python docs/render_vignettes.py {script.stem}"
            )
    pictures = [name for name in renderer.page(script.stem, cells) if name.endswith(".png")]
    assert pictures == re.findall(r"\]\((\S+\.png)\)", published(script))
    assert all(0 < (ROOT / "docs" / "vignettes" / name).stat().st_size < 40_000 for name in pictures)
