"""The app as a user meets it, in Chromium, at 1,024 pixels wide. The tests share one running app."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect

import nestglm
from nestglm.limits import UPLOAD_MEGABYTES

pytestmark = pytest.mark.slow
CASES = Path(__file__).parent.parent / "cases" / "files"
NESTS = Path(nestglm.__file__).parent / "app" / "simulated-nests.csv"
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def served(browser, serve):
    return serve()


@pytest.fixture
def page(browser, served):
    context = browser.new_context(viewport={"width": 1024, "height": 768})
    context.set_default_timeout(90_000)
    page, addresses, errors = context.new_page(), [], []
    page.on("request", lambda request: addresses.append(request.url))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.goto(served.address)
    expect(page.locator("#models_panel > *").first).to_be_attached()
    step(page, "Data")
    yield page
    expect(page.locator(".shiny-output-error")).to_have_count(0)
    context.close()
    assert not errors
    assert all(address.startswith((served.home, "data:")) for address in addresses)


def look(page, name):
    """Nothing is wider than the window. NESTGLM_PICTURES names a folder for pictures of the screens."""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    if folder := os.environ.get("NESTGLM_PICTURES"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def step(page, name):
    page.get_by_role("tab", name=name).click()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def upload(page, path, heading):
    page.locator("#file").set_input_files(path)
    expect(page.locator("#reading_panel h2")).to_contain_text(heading)


def fit(page, formulas="", terms=(), kind="set"):
    step(page, "Models")
    page.locator(f"[name=kind][value={kind}]").check()
    for box in page.locator("[name=terms]").all():
        box.set_checked(box.get_attribute("value") in terms)
    if kind == "set":
        page.get_by_label("Your own formulas").fill(formulas)
    press(page, "Fit the models")


def table(page, name):
    return page.locator(f"table[data-name={name}]")


def downloaded(page, button, folder):
    with page.expect_download() as download:
        press(page, button)
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_the_mallards_from_upload_to_download(page, real_data, tmp_path):
    look(page, "start")
    upload(page, real_data / "mallard.txt", "mallard.txt has been read")
    expect(page.locator("#reading_panel img")).to_be_visible()
    look(page, "read")
    fit(page, terms=["age", "PpnGrass"])
    # Program MARK's deviances are 1557.006 for age and grass, and 1567.116 for a constant rate.
    expect(table(page, "models").locator("tbody tr").first).to_contain_text("dsr ~ age + PpnGrass")
    expect(table(page, "models")).to_contain_text("1563.01")
    look(page, "models")
    press(page, "Next: see the results")
    page.locator("[name=model]").select_option("dsr ~ 1")
    page.get_by_label("Nesting period").fill("35")
    # MARK's constant rate, 0.9528288, to the power 35.
    expect(table(page, "success")).to_contain_text("0.184")

    page.reload()
    expect(page.get_by_label("Nesting period")).to_have_value("35")
    expect(table(page, "success")).to_contain_text("0.184")
    press(page, "Next: take it away")
    look(page, "downloads")
    assert "0.184" in "".join(
        p.text for p in docx.Document(downloaded(page, "Word report", tmp_path)).paragraphs
    )
    assert "0.184" in downloaded(page, "Web page", tmp_path).read_text("utf-8")
    cells = openpyxl.load_workbook(downloaded(page, "Workbook", tmp_path))["success"].values
    assert pytest.approx(0.9528288**35, abs=1e-5) in [cell for row in cells for cell in row]
    with zipfile.ZipFile(downloaded(page, "Scripts with data", tmp_path)) as archive:
        archive.extractall(tmp_path)
    printed = subprocess.run(
        [sys.executable, "analysis.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "1557.006" in printed.stdout and "0.1842" in printed.stdout

    step(page, "Models")
    page.locator("[name=terms][value=Robel]").check()
    expect(page.locator("#ranking_panel table, #results_panel table, .download")).to_have_count(0)


def test_questions_are_answered_by_keyboard_and_survive_mistakes(page, tmp_path):
    upload(page, CASES / "codes_letters.csv", "A question")
    expect(page.locator("#reading_panel h2")).to_be_focused()
    look(page, "question")
    page.keyboard.press("Tab")
    for name in page.locator("#reading_panel .field b").all_inner_texts():
        page.keyboard.press("Tab")
        page.keyboard.type({"F": "su", "U": "fate"}.get(name[1], "fail"))
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#reading_panel h2")).to_contain_text("has been read")
    reading = downloaded(page, "Save the reading", tmp_path)
    assert nestglm.Spec.load(reading).keywords["succeeded"] == ["F"]

    (bad := tmp_path / "empty.csv").write_text("")
    upload(page, bad, "can't be read")
    expect(page.locator("#file_message_panel .refusal")).to_be_visible()
    look(page, "refused")
    press(page, "Go back to codes_letters.csv")
    expect(page.locator("#reading_panel h2")).to_contain_text("has been read")

    fit(page, "dsr ~ np.sqrt(day)")
    expect(page.locator("#rank_message_panel [data-code=unknown_function]")).to_be_visible()
    expect(page.get_by_label("Your own formulas")).to_have_value("dsr ~ np.sqrt(day)")
    fit(page, "dsr ~ 1")
    press(page, "Next: see the results")
    page.get_by_label("Nesting period").fill("1")
    expect(table(page, "success")).to_contain_text("0.9798")

    # Another file is asked about afresh, unless the saved reading answers for it.
    step(page, "Data")
    upload(
        page,
        shutil.copy(CASES / "codes_letters.csv", tmp_path / "next year.csv"),
        "A question about next year",
    )
    page.get_by_text("Add further tables").click()
    page.locator("#spec").set_input_files(reading)
    expect(page.locator("#reading_panel h2")).to_contain_text("has been read")
    page.get_by_text("Change how the file is read").click()
    page.locator("[name=where]").fill("Fate != 'U'")
    look(page, "settings")
    press(page, "Read it again")
    kept = (pd.read_csv(CASES / "codes_letters.csv")["Fate"] != "U").sum()
    expect(page.locator("#reading_panel")).to_contain_text(f" {kept} nests")


def test_names_stay_text_and_long_work_can_be_stopped(page, tmp_path):
    name, level = "<b id=made>x</b>", "<i id=made>wood</i>"
    nests = pd.read_csv(NESTS).replace("wood", level).rename(columns={"habitat": name})
    noise = {f"z{n}": nests["cover"].sample(frac=1, random_state=n).to_numpy() for n in range(10)}
    nests.assign(**noise).to_csv(path := tmp_path / "names.csv", index=False)
    upload(page, path, "names.csv has been read")
    step(page, "Models")
    page.get_by_label("Random intercept").select_option("site")
    fit(page, terms=["age", "day", *noise], kind="dredge")
    expect(page.locator("#working")).to_contain_text(re.compile(r"of 4,096 models"))
    look(page, "working")
    press(page, "Stop")
    expect(page.locator("#rank_message_panel [data-code=stopped]")).to_be_visible()

    page.get_by_label("Random intercept").select_option("")
    fit(page, terms=["age", f"`{name}`"], kind="stages")
    expect(table(page, "models")).to_be_visible()
    look(page, "stages")
    press(page, "Next: see the results")
    page.locator("[name=model]").select_option("average")
    page.locator("[name=by]").select_option(name)
    page.locator("[name=contrast]").select_option(name)
    page.get_by_label("Nesting period").fill("28")
    expect(table(page, "success").locator("caption")).to_contain_text("28 days")
    expect(table(page, "contrast")).to_contain_text(level)
    look(page, "results")
    expect(page.locator("#made")).to_have_count(0)


def test_a_file_over_the_limit_is_refused_unsent(page, tmp_path):
    with (path := tmp_path / "large.csv").open("wb") as file:
        file.truncate(UPLOAD_MEGABYTES * 10**6 + 1)
    page.locator("#file").set_input_files(path)
    expect(page.locator(".too-large")).to_be_visible()
    page.locator("[name=example]").select_option("chicks (simulated)")
    press(page, "Open")
    expect(page.locator("#reading_panel h2")).to_contain_text("simulated-chicks.csv has been read")
    expect(page.get_by_text("Go back to large.csv")).to_have_count(0)
