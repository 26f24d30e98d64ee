"""What a workbook shows that its plain values do not."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from codes import codes, refused
from odf import opendocument, table, text
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import nestglm as ng
from nestglm.tables.workbook_marks import cell_name

NAMES = ["nest", "FirstFound", "LastPresent", "LastChecked", "Fate", "height"]
ROWS = [["A", 1, 9, 9, 0, 1.5], ["B", 5, 5, 9, 1, 2.5], ["C", 3, 10, 12, 1, 0.5], ["D", 2, 8, 8, 0, 3.5]]


def changed(row, column, cell):
    rows = [list(row) for row in ROWS]
    rows[row][column] = cell
    return rows


def save(path, rows, hidden=(), merged=None):
    """`hidden` and `merged` count the rows of data from 0; the merge is of two cells in the last column."""
    rows, last = [NAMES, *rows], len(NAMES) - 1
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for row in hidden:
            book.active.row_dimensions[row + 2].hidden = True
        if merged is not None:
            book.active.merge_cells(f"F{merged + 2}:F{merged + 3}")
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Sheet", cell_overwrite_ok=True)
        for at, row in enumerate(rows):
            sheet.row(at).hidden = at - 1 in hidden
            for column, cell in enumerate(row):
                if str(cell).startswith("#"):
                    sheet.row(at).set_cell_error(column, {"#N/A": 0x2A}.get(cell, cell))
                else:
                    sheet.write(at, column, cell)
        if merged is not None:
            sheet.merge(merged + 1, merged + 2, last, last)
    else:
        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Sheet")
        book.spreadsheet.addElement(sheet)
        for at, row in enumerate(rows):
            sheet.addElement(line := table.TableRow(visibility="filter" if at - 1 in hidden else "visible"))
            for column, cell in enumerate(row):
                kind = (
                    {"valuetype": "string"}
                    if isinstance(cell, str)
                    else {"valuetype": "float", "value": cell}
                )
                if str(cell).startswith("#"):  # as OpenOffice stores an error
                    kind = {"valuetype": "float", "value": 0, "formula": "of:=1/0"}
                if (at - 1, column) == (merged, last):
                    kind["numberrowsspanned"] = 2
                line.addElement(element := table.TableCell(**kind))
                element.addElement(text.P(text=str(cell)))
    book.save(str(path))
    return path


each_format = pytest.mark.parametrize("name", ["book.xlsx", "book.xls", "book.ods"])


@each_format
@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#N/A"])
@pytest.mark.parametrize("column", [4, 5])
def test_an_error_cell_is_read_as_in_a_csv(tmp_path, name, error, column):
    rows = changed(1, column, error)
    pd.DataFrame(rows, columns=NAMES).to_csv(tmp_path / "book.csv", index=False)
    typed, saved = tmp_path / "book.csv", save(tmp_path / name, rows)
    pd.testing.assert_frame_equal(ng.read_table(saved), ng.read_table(typed))
    if (error, column) == ("#REF!", 4):
        with pytest.raises(ng.DataError, match=r"row 3.*#REF!"):
            ng.read(saved)


@each_format
def test_hidden_rows_and_merged_cells_are_noted(tmp_path, noted, name):
    assert not ng.read(save(tmp_path / name, ROWS)).notes
    study = ng.read(save(tmp_path / name, ROWS, hidden=[1, 2], merged=2))
    assert study.n_units == 4 and noted(study, "rows 3 and 4: 2 rows are hidden")
    assert noted(study, "F4:F5 are merged")


def test_formulas_with_no_values_are_named(tmp_path):
    with pytest.raises(ng.DataError, match="row 3: Fate holds formulas with no stored values"):
        ng.read(save(tmp_path / "book.xlsx", changed(1, 4, "=1-0")))
    study = ng.read(save(tmp_path / "book.xlsx", [[*row[:5], "=B2*2"] for row in ROWS]))
    assert study.losses == 2 and "uncalculated_formulas" in codes(study)
    with refused("unusable_variable"):
        ng.fit("dsr ~ height", study)


@pytest.mark.parametrize(
    ("stored", "read"),
    [
        ("><f>B3</f><v>7</v>", "7.0"),
        (' t="str"><f>B3</f><v></v>', "nan"),
        ("><f>B3</f><v>0</v>", "uncalculated"),
    ],
    ids=["a value", "empty text", "a writer's stand-in"],
)
def test_a_formula_gives_its_stored_value(tmp_path, stored, read):
    with zipfile.ZipFile(save(tmp_path / "first.xlsx", changed(1, 5, "=B3"))) as first:
        parts = {name: first.read(name).decode() for name in first.namelist()}
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        for name, xml in parts.items():
            book.writestr(name, xml.replace("<v></v>", "<v />").replace("><f>B3</f><v />", stored))
    study = ng.read(tmp_path / "book.xlsx")
    assert ("uncalculated" if "height" in study.unusable else str(study.intervals["height"][1])) == read


@pytest.mark.parametrize("is_formatted", [True, False])
def test_serials_may_count_from_1904(tmp_path, noted, is_formatted):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(NAMES)
    for nest, *days, fate, height in ROWS:
        dates = [datetime.date(2021, 5, day) for day in days]
        serials = [(date - datetime.date(1904, 1, 1)).days for date in dates]
        book.active.append([nest, *(dates if is_formatted else serials), fate, height])
    book.save(tmp_path / "book.xlsx")
    study = ng.read(tmp_path / "book.xlsx")
    assert study.season_start == "1 May" and (is_formatted or noted(study, "is 2021-05-01"))


def test_a_far_cell_is_named_with_the_limit(tmp_path, noted):
    book = openpyxl.load_workbook(save(tmp_path / "book.xlsx", ROWS))
    book.active["H30000"] = "x"
    book.save(tmp_path / "book.xlsx")
    assert noted(ng.read(tmp_path / "book.xlsx"), "'x' (row 30000)")
    book.active["XFD1048576"] = "x"
    book.save(tmp_path / "book.xlsx")
    with refused("too_many_cells"):
        ng.read(tmp_path / "book.xlsx")


def test_cell_names():
    columns = [0, 25, 26, 701, 702, 16_383]
    assert [cell_name(4, c) for c in columns] == [
        f"{openpyxl.utils.get_column_letter(c + 1)}5" for c in columns
    ]


@pytest.fixture
def years(tmp_path):
    nests = pd.DataFrame(ROWS, columns=NAMES)
    with pd.ExcelWriter(tmp_path / "years.xlsx") as book:
        pd.DataFrame({"column": NAMES, "meaning": "see the protocol"}).to_excel(
            book, sheet_name="Key", index=False
        )
        nests[:2].to_excel(book, sheet_name="2019", index=False)
        later = nests[2:].drop(columns="height").rename(columns=str.upper).iloc[:, ::-1]
        later.to_excel(book, sheet_name="2020", index=False, startrow=2)
    return tmp_path / "years.xlsx"


@pytest.mark.parametrize("sheet", ["all", ["2019", "2020"], "2019, 2020", (1, 2)], ids=str)
def test_sheets_stack_by_column_name(years, spells, noted, sheet):
    study = ng.read(years, sheet=sheet)
    assert spells(study, "unit days k sheet row") == [
        ("A", 8, 1, "2019", "2019!2"),
        ("B", 4, 0, "2019", "2019!3"),
        ("C", 7, 1, "2020", "2020!4"),
        ("C", 2, 0, "2020", "2020!4"),
        ("D", 6, 1, "2020", "2020!5"),
    ]
    assert noted(study, "no column height in '2020'") and noted(study, "left out 'Key'") == (sheet == "all")
    assert list(ng.fit("dsr ~ sheet", study).params["dsr"].index) == ["Intercept", "sheet[T.2020]"]


def test_a_sheet_is_not_stacked_twice(years):
    with refused("bad_keyword_value"):
        ng.read(years, sheet=["2019", 1])


def test_a_bad_row_in_a_stack_is_found_by_its_number(years):
    book = openpyxl.load_workbook(years)
    book["2020"]["C4"] = 1
    book.save(years)
    (row,) = ng.check(years, sheet="all").problems["row"]
    assert row == "2020!4" and ng.read_table(years, sheet="all", row_numbers=True).loc[row, "nest"] == "C"
