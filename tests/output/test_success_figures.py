"""The figures of success end at its numbers, and the report's web page and Word file say the same."""

import re

import numpy as np
import pandas as pd
import pytest
from codes import refused
from output.pages import figure_texts, run_script, section, text_of, written
from pytest import approx
from scipy.special import expit
from studies import nest_frame

import nestglm as ng
from nestglm import plot

pytestmark = pytest.mark.slow


def curves(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines if line.get_gid()}


@pytest.fixture(scope="module")
def dated():
    return ng.fit("dsr ~ day + x + habitat", nest_frame())


def by_hand(fit, days, x=None):
    """Each nest's weight, and its survival to each age."""
    frame, b = nest_frame(), fit.params["dsr"]
    level = frame["habitat"].map({name: b.get(f"habitat[T.{name}]", 0) for name in set(frame["habitat"])})
    dates = (frame["FirstFound"] - frame["AgeFound"]).to_numpy()[:, None] + np.arange(days)

    def alive(values):
        eta = (b["Intercept"] + b["x"] * values + level).to_numpy()[:, None] + b["day"] * dates
        return np.c_[np.ones(len(frame)), expit(eta).cumprod(axis=1)]

    weights = 1 / alive(frame["x"])[frame.index, frame["AgeFound"]]
    return frame, weights, alive(frame["x"] if x is None else x)


def test_each_curve_is_the_weighted_mean_of_its_nests(dated):
    frame, weights, alive = by_hand(dated, 20)
    ax = plot.success(dated, 20, by="habitat")
    for habitat, rows in frame.groupby("habitat").indices.items():
        ages, drawn = curves(ax)[f"habitat = {habitat}"]
        assert (ages.tolist(), drawn) == (list(range(21)), approx(np.average(alive[rows], 0, weights[rows])))
        assert f"{drawn[-1]:.3f}" in [text.get_text() for text in ax.texts]


def test_against_a_covariate_it_is_set_for_every_nest(dated):
    ((values, drawn),) = curves(plot.success(dated, 20, "x")).values()
    for place in (0, -1):
        _, weights, alive = by_hand(dated, 20, values[place])
        assert drawn[place] == approx(np.average(alive[:, -1], weights=weights))


def test_many_groups_are_points_and_bad_arguments_are_refused(dated):
    assert len(plot.success(dated, 20, by=["site", "habitat"]).lines) == 24
    ((_, drawn),) = curves(plot.success(dated, 20, "site", "site")).values()
    assert drawn == approx(dated.success(20, "site")["estimate"].to_numpy())
    for arguments, code in (
        ((20, "age"), "bad_option"),
        ((0,), "bad_option"),
        ((20, None, "x"), "too_many_curves"),
    ):
        with refused(code):
            plot.success(dated, *arguments)


def test_stages_move_a_covariate_of_their_names():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(range(200), 2), "exposure": 1, "stage": ["egg", "chick"] * 200})
    frame["survived"] = np.where(frame["stage"] == "egg", 1, rng.random(400) < 0.9)
    frame = pd.concat(
        [frame, pd.DataFrame({"id": range(200, 210), "exposure": 1, "stage": "egg", "survived": 0})]
    )
    chick = frame.query("stage == 'chick'")["survived"].mean()
    ((_, drawn),) = curves(plot.success(ng.fit("dsr ~ stage", frame), {"egg": 2, "chick": 3})).values()
    assert drawn == approx(np.cumprod([1, 20 / 21, 20 / 21, chick, chick, chick]), abs=1e-6)


def test_kaplan_meier_is_drawn_behind_a_fit():
    curve, fit = ng.kaplan_meier(nest_frame(), age=2), ng.fit("dsr ~ 1", nest_frame())
    drawn = curves(plot.survival([curve, fit], 20))
    ages, steps = drawn["Kaplan-Meier"]
    assert steps == approx(curve.survival(ages)["estimate"].to_numpy())
    assert drawn["dsr ~ 1"][1] == approx(expit(fit.params.iloc[0]) ** (ages - 2))


def test_a_crowding_factor_of_an_average_is_held_as_the_nests_have_it():
    table = ng.aic_table(["dsr ~ x", "dsr ~ x + site"], nest_frame())
    ((_, drawn),) = curves(plot.dsr(table, "x")).values()
    each, shares = curves(plot.dsr(table, "x", over=[])), nest_frame()["site"].value_counts(normalize=True)
    assert drawn == approx(sum(share * each[f"site = {site}"][1] for site, share in shares.items()))


def test_the_density_and_each_broods_prediction(mixture, table):
    alive, dying = (
        curves(plot.mixture(mixture, show, 30))["All young"][1] for show in ("survival", "density")
    )
    assert dying.sum() == approx(1 - alive[-1])
    fit = table["dsr ~ age"]
    ((ages, counts),) = curves(plot.broods(fit, "b0003", each="predicted")).values()
    days = np.arange(np.nanmin(ages), np.nanmax(ages))
    assert counts[-2] == approx(counts[0] * expit(fit.params.iloc[0] + fit.params.iloc[1] * days).prod())


def test_the_reports_figure_ends_at_its_headline(dated, tmp_path):
    frame, weights, alive = by_hand(dated, 20)
    page = written(dated, tmp_path, period=20, by="habitat")
    ends = [
        f"{np.average(alive[rows, -1], 0, weights[rows]):.3f}"
        for rows in frame.groupby("habitat").indices.values()
    ]
    assert all(end in section(page, "Summary") for end in ends)
    assert any(all(end in text for end in ends) for text in figure_texts(page))
    assert not any(re.search(r"day = 1\b", text) for text in figure_texts(page))


def test_word_has_every_sentence_and_cell_of_the_web_page(tmp_path, write):
    import docx
    import openpyxl

    data = write(nest_frame().replace({"wood": "=1+1 <b>"}).to_csv(index=False))
    table = ng.staged_table({"time": ["age", "day"], "nest": ["x + habitat", "x"]}, data).subset(delta=9)
    options = {"stages": {"egg": 9, "chick": 11}, "contrast": "habitat", "alpha": 0.15, "standardize": True}
    page = written(table, tmp_path, **options)
    document = docx.Document(ng.report(table, tmp_path / "a.docx", simulations=0, **options))
    texts = [
        paragraph.text for paragraph in document.paragraphs if not paragraph.style.name.startswith("Head")
    ]
    texts += [" ".join(cell.text for cell in row.cells) for own in document.tables for row in own.rows]
    whole = text_of(page)
    assert [text for text in texts if " ".join(text.split()) not in whole] == []
    assert (len(document.tables), len(document.inline_shapes)) == (page.count("<table>"), page.count("<img"))
    assert "95%" not in whole + " ".join(figure_texts(page))
    again = run_script(page)["model"].success(20, alpha=0.15)
    book = openpyxl.load_workbook(ng.report(table, tmp_path / "a.xlsx", simulations=0, **options))
    assert [cell.value for cell in book["success"][2]] == approx(again.iloc[0].tolist())


@pytest.mark.parametrize(
    ("formula", "captions"),
    [
        (
            "dsr ~ s(age) + s(x, AgeFound)",
            ["The smooth s(age) ", "The smooth s(x, AgeFound) ", "The smooths, with"],
        ),
        ("dsr ~ x + (1 + x|site)", ["The random effects of site.", "The random effects of x|site."]),
    ],
)
def test_smooths_and_slopes_have_their_figures(tmp_path, formula, captions):
    text = text_of(written(ng.fit(formula, nest_frame(site_sd=1)), tmp_path, period=20))
    assert [caption for caption in captions if caption not in text] == []
    assert "is left out of the report" not in text
