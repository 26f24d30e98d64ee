import base64
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import nestglm as ng
from nestglm.output.methods_text import methods
from nestglm.output.script import reproducing_script


def written(subject, folder, **options):
    return ng.report(subject, folder / "report.html", **{"simulations": 0} | options).read_text("utf-8")


def text_of(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def figure_texts(page):
    pictures = re.findall('src="data:image/svg[+]xml;base64,([^"]*)"', page)
    return [
        " ".join("".join(ElementTree.fromstring(base64.b64decode(p)).itertext()).split()) for p in pictures
    ]


def run_script(script, **filled):
    namespace = dict(filled)
    exec(re.sub(r"(?m)^\w+ = \.\.\..*$", "", script), namespace)
    return namespace["table"]


@pytest.fixture(scope="module")
def full(table, tmp_path_factory):
    return written(table, tmp_path_factory.mktemp("full"), period=35, simulations=3)


def test_every_section_is_there(full, table):
    sections = ["Data", "Models", "Coefficients", "Survival", "Fit checks", "Methods", "Script and versions"]
    assert re.findall("<h2>(.*)</h2>", full) == sections
    text = text_of(full)
    for phrase in ("200 broods", "Simulated for nestglm", "3 simulated studies", "Auk 121", np.__version__):
        assert phrase in text
    assert all(f"{fit.aicc:.3f}" in text for fit in table.fits.values())
    assert "left out" not in text
    assert len(figure_texts(full)) == 10
    assert not plt.get_fignums()


def test_it_refers_to_nothing_outside_itself(full):
    assert all(target.startswith(("#", "data:")) for target in re.findall('(?:src|href)="([^"]*)', full))
    assert not re.search(r"<script|<link|url\(|@import", full)


def test_its_script_makes_the_table_again(full, table):
    script = html.unescape(re.search("(?s)<code>(.*)</code>", full)[1])
    pd.testing.assert_frame_equal(run_script(script).to_frame(), table.to_frame())


def test_killdeer_success_is_marks(real_data, tmp_path):
    text = text_of(written(ng.fit("dsr ~ 1", real_data / "killdeer.inp"), tmp_path, period=39, simulations=5))
    row = re.search(r"Survival over 39 days\..*? upper ([\d. ]+)", text)[1].split()
    assert list(map(float, row)) == pytest.approx([0.3339134, 0.1495833, 0.1182906, 0.6519547], abs=1e-5)
    assert "Observed against expected failures" in text


def test_names_and_notes_from_the_data_stay_text(odd_frame, odd_names, tmp_path):
    column, levels = odd_names
    frame = odd_frame.copy()
    frame.loc[0, column] = None
    page = written(ng.fit(f"dsr ~ `{column}`", frame), tmp_path, period=5)
    assert not re.search("<script|<b>", page)
    assert all(level in text_of(page) for level in levels)
    assert f"Left out 1 interval of 120 for a missing {column}" in text_of(page)
    assert all(column in text for text in figure_texts(page))
    assert "Fill in each line" in page


def test_a_stalled_fit_says_so_everywhere(odd_frame, stall, tmp_path):
    with pytest.warns(ng.NestglmWarning, match="The test of fit is left out"):
        page = written(stall(ng.fit("dsr ~ 1", odd_frame)), tmp_path, period=5, simulations=5)
    assert page.index('class="alarm" role="alert">Did not converge') < page.index("<h2>")
    assert [("Did not converge" in text) for text in figure_texts(page)] == [True, True]
    assert "checked the fit" not in page


def test_a_mixture_gets_its_figures(mixture, tmp_path):
    page = written(mixture, tmp_path)
    assert "left out" not in page
    assert any("Correlated part" in text for text in figure_texts(page))
    assert "Ecological Applications" in page


def test_nothing_is_overwritten_by_a_failure(odd_frame, tmp_path, monkeypatch):
    data, earlier = tmp_path / "data.csv", tmp_path / "report.html"
    odd_frame.to_csv(data, index=False)
    earlier.write_text("earlier")
    fit = ng.fit("dsr ~ 1", data)
    with pytest.raises(ng.NestglmError, match="would replace your data"):
        ng.report(fit, data)
    with pytest.raises(ng.FitError, match="period=0 is not a period"):
        ng.report(fit, earlier, period=0)

    def fill_the_disk(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(ng.NestglmError, match="No space left"):
        ng.report(fit, earlier, simulations=0)
    assert earlier.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == [data, earlier]


def test_the_script_keeps_every_option(simulated_data, tmp_path):
    path = Path(shutil.copy(simulated_data / "simulated-chicks.csv", tmp_path / "it's here.csv"))
    study = ng.read(path, ages=(0, 30), age_blocks=np.array([7, 14]))
    knot = 12  # noqa: F841 (a formula names it)
    models = {
        'a "name"\nover two lines': ng.fit("dsr ~ age_block", study, link="loglog", family=ng.BetaBinomial()),
        "Weibull": ng.fit("alpha ~ 1", study, fixed={"beta": 0.5}, cov="robust", cluster="year"),
        "knot": ng.fit("dsr ~ I(age > knot)", study),
        "printed": ng.Reported(1200.0, 3),
    }
    table = ng.aic_table(models, criterion="BIC", c_hat=1.5, n=500)
    script, is_complete = reproducing_script(table)
    assert is_complete
    again = run_script(script)
    pd.testing.assert_frame_equal(again.to_frame(), table.to_frame())
    pd.testing.assert_series_equal(again["Weibull"].bse, table["Weibull"].bse)

    pd.read_csv(path).iloc[:-40].to_csv(path, index=False)
    with pytest.raises(AssertionError, match="differs from the report"):
        run_script(script)


def test_the_script_asks_for_what_was_only_in_memory(odd_frame):
    def cube(x):
        return x**3

    frame = odd_frame.assign(size=np.arange(120) % 5)
    table = ng.aic_table(["dsr ~ 1", "dsr ~ cube(size)"], ng.read_intervals(frame), link="loglog")
    script, is_complete = reproducing_script(table)
    assert not is_complete
    assert set(re.findall(r"(\w+) = \.\.\.", script)) == {"frame", "cube"}
    pd.testing.assert_frame_equal(run_script(script, frame=frame, cube=cube).to_frame(), table.to_frame())


def test_the_script_leaves_out_the_same_missing_rows(odd_frame, tmp_path):
    odd_frame.assign(gappy=np.where(odd_frame.index < 5, np.nan, odd_frame.index)).to_csv(
        tmp_path / "nests.csv"
    )
    table = ng.aic_table(["dsr ~ 1", "dsr ~ gappy"], tmp_path / "nests.csv")
    script, runs = reproducing_script(table)
    assert runs
    run_script(script)
    assert not reproducing_script(ng.aic_table([table["dsr ~ 1"]]))[1]


def test_the_script_asks_for_daily_covariates_in_a_frame(tmp_path):
    nests = pd.DataFrame({"exposure": 1, "survived": np.arange(60) % 4 > 0, "day": 1 + np.arange(60) % 9})
    nests.astype(int).to_csv(tmp_path / "nests.csv", index=False)
    daily = pd.DataFrame({"day": range(1, 11), "rain": np.arange(10) % 3})
    table = ng.aic_table(["dsr ~ rain"], ng.read(tmp_path / "nests.csv", daily=daily))
    script, is_complete = reproducing_script(table)
    assert not is_complete
    pd.testing.assert_frame_equal(run_script(script, daily=daily).to_frame(), table.to_frame())


def test_the_methods_say_only_what_was_done(table, chicks):
    plain, references = methods(table, None, 0)
    assert "3 models by AICc" in plain
    assert f"{chicks.intervals['n'].sum():,} (the sum of the starting counts)" in plain
    assert not re.search("Weibull|beta-binomial|sandwich|delta method|simulated", plain)
    assert [reference.split(",")[0] for reference in references] == ["Dinsmore", "Rotella", "Shaffer"]
    other, _ = methods(ng.aic_table(["alpha ~ 1; beta ~ 1; rho ~ 1"], chicks, cov="robust"), 35, 0)
    assert all(phrase in other for phrase in ("Weibull", "beta-binomial", "clustered on brood", "35 days"))
    assert not re.search("ranked|averaged|daily survival rates", other)


MEASURE = """<body><script>
for (const width of [1280, 360]) {
  const frame = Object.assign(document.createElement("iframe"), {width, srcdoc: PAGE});
  frame.onload = () => {
    const page = frame.contentDocument, root = page.documentElement;
    document.body.append(Object.assign(document.createElement("output"), {textContent: JSON.stringify({
      overflow: root.scrollWidth - root.clientWidth,
      pictures: [...page.images].map(image => image.naturalWidth > 0 && image.width >= 300),
    })}));
  };
  document.body.append(frame);
}
</script>"""


def test_it_fits_a_desktop_and_a_phone_in_chromium(full, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    harness = tmp_path / "measure.html"
    harness.write_text(MEASURE.replace("PAGE", json.dumps(full)), "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        f"--user-data-dir={tmp_path / 'new'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [chromium, *flags, "--dump-dom", harness.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    measured = [json.loads(found) for found in re.findall("<output>(.*?)</output>", dom)]
    assert measured == [{"overflow": 0, "pictures": [True] * 10}] * 2
