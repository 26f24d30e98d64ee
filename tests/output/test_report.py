import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from output.pages import figure_texts, run_script, section, text_of, written
from scipy.special import expit
from studies import nest_frame

import nestglm as ng
from nestglm.digits import rounded
from nestglm.display import cells

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def full(table, tmp_path_factory):
    return written(table, tmp_path_factory.mktemp("full"), period=35, simulations=3)


def test_every_section_is_there(full, table):
    sections = [
        "Summary",
        "Data",
        "Models",
        "Coefficients",
        "Survival",
        "Fit checks",
        "Methods",
        "Script and versions",
    ]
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
    pd.testing.assert_frame_equal(run_script(full)["table"].to_frame(), table.to_frame())


def test_killdeer_success_is_marks(real_data, tmp_path):
    text = text_of(written(ng.fit("dsr ~ 1", real_data / "killdeer.inp"), tmp_path, period=39, simulations=5))
    row = re.search(r"Survival over 39 days .*? upper ([\d. ]+)", text)[1].split()
    assert list(map(float, row)) == pytest.approx([0.3339134, 0.1495833, 0.1182906, 0.6519547], abs=5e-4)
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


def test_the_summary_leads_with_success(real_data, report):
    page = report(ng.fit("dsr ~ age + PpnGrass", real_data / "mallard.txt"), period=35)
    assert section(page, "Summary").startswith("Success of the study's own nests over 35 days: 0.172 (SE 0.0")
    assert "565 nests with 317 losses" in section(page, "Summary")
    assert "Intercept 2.4255 0.1884 " in section(page, "Coefficients")


def test_skipped_rows_are_listed(write, report):
    frame = nest_frame()
    frame.loc[4, "LastPresent"] = frame.loc[4, "FirstFound"] - 1
    page = report(ng.fit("dsr ~ 1", ng.read(write(frame.to_csv(index=False)), bad_rows="skip")), period=20)
    assert "row id reason 6 n4 " in section(page, "Data")
    assert "1 impossible row" in section(page, "Summary")


def test_of_many_covariates_only_those_in_use_are_described(report):
    frame = nest_frame().assign(**{f"c{number}": 1000.5 + number for number in range(20)})
    data = section(report(ng.fit("dsr ~ x + (1|site)", frame)), "Data")
    assert "site 8 levels" in data and "No model uses" in data and "1000.5" not in data


def test_a_warning_stands_beside_its_number(report):
    fit = ng.fit("dsr ~ x", nest_frame())
    page = report(fit, period=20, at={"x": 40})
    assert all("beyond the data in x" in section(page, title) for title in ("Summary", "Survival"))
    assert "beyond the data" not in report(fit, period=20, at={"x": 1})


@pytest.mark.parametrize("others", [[], [ng.Reported(1570.0, 2, 6126)]])
def test_c_hat_widens_every_error_that_is_shown(real_data, report, others):
    fit = ng.fit("dsr ~ 1", real_data / "mallard.txt")
    page = report(ng.aic_table([fit, *others], c_hat=4), period=35)
    dsr = expit(3.005653)
    assert f"(SE {2 * 0.0576808 * 35 * (1 - dsr) * dsr**35:.3f};" in section(page, "Summary")
    assert f"3.006 {2 * 0.0576808:.3f}" in section(page, "Coefficients")
    assert run_script(page)["model"].bse.iloc[0] == pytest.approx(2 * 0.0576808, rel=1e-3)


@pytest.mark.parametrize(
    ("row", "shown"),
    [
        ([0.3339134, 0.1495833, 0.1182906, 0.6519547], "0.334 0.150 0.118 0.652"),
        ([0.952837, 0.002592, 0.947491, 0.957663], "0.9528 0.0026 0.9475 0.9577"),
        ([0.9994, 0.0011, 0.99, 0.99997], "0.99940 0.00110 0.99000 0.99997"),
        ([-0.00001, 0.5, -0.98, 0.98], "0.000 0.500 -0.980 0.980"),
        ([2.3e-5, 1.1e-6, 2.1e-5, 2.5e-5], "0.0000230 0.0000011 0.0000210 0.0000250"),
        ([1.0, np.nan, np.nan, np.nan], "1.000 - - -"),
    ],
)
def test_digits_follow_the_error(row, shown):
    frame = pd.DataFrame([row], columns=["estimate", "se", "lower", "upper"])
    assert cells(rounded(frame))[1] == [shown.split()]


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
