import csv
import datetime
import io
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from codes import refused
from hypothesis import given
from hypothesis import strategies as st

from nestglm import limits
from nestglm.errors import DataError
from nestglm.readers.api import read, read_nests
from nestglm.readers.frames import read_table

HEADER = "nest,FirstFound,LastPresent,LastChecked,Fate,site,height\n"
BODY = "A,1,9,9,0,Forêt,1.5\nB,5,5,9,1,marsh,2.25\nC,3,10,12,1,marsh,0.5\n"
TEXT = HEADER + BODY
FRAME = pd.read_csv(io.StringIO(TEXT))
COLUMNS = "unit day days k site height"
EXPECTED = [
    ("A", 1, 8, 1, "Forêt", 1.5),
    ("B", 5, 4, 0, "marsh", 2.25),
    ("C", 3, 7, 1, "marsh", 0.5),
    ("C", 10, 2, 0, "marsh", 0.5),
]
R_TABLE = FRAME.set_axis(list("123")).to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC)

SILENT = {
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": TEXT.encode("utf-16-le"),
    "separate accents": TEXT.replace("ê", "e\u0302"),
    "old mac": TEXT.replace("\n", "\r").encode(),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "spaces": TEXT.replace(",", "   ").replace("\nB", "\n B"),
    "write.table": R_TABLE,
    "quoted and padded": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "excel's hint": "sep=|\n" + TEXT.replace(",", "|"),
    "titles": 'Ducks, 2021\n# a 5" mesh,"unclosed\n# FirstFound,LastPresent,LastChecked,Fate\n\n' + TEXT,
    "empty rows and columns": "".join(f",{line},,\n,,,\n" for line in TEXT.splitlines()),
}
NOTED = {
    "cp1252": (TEXT.encode("cp1252"), "read as cp1252"),
    "totals": (TEXT + "Total,9,24,30,2,,4.25\n", "row 5: left out as totals"),
    "bare totals": (TEXT + ",9,24,30,2,,4.25\n", "row 5: left out as totals"),
    "notes": (TEXT + "\nChecked in June, twice\nDSR,0.9\n", "rows 6 and 7: left out as totals or notes"),
    "comment": (TEXT.replace("\nB", "\n# Z,1,2,2,0,marsh,1\nB"), "row 3: left out as a comment"),
    "heading": (TEXT.replace("\nB", "\nSecond week\nB"), "row 3: left out as a note"),
    "units": (HEADER + ",day,day,day,,,m\n" + BODY, "row 2: left out as units"),
    "names again": (TEXT.replace("\nB", f"\n{HEADER}B"), "row 3: left out as the column names"),
    "stray cell": (TEXT.replace("2.25", "2.25,,17"), "'17' (row 3)"),
    "remark": (TEXT.replace("2.25", "2.25,check this"), "'check this' (row 3)"),
    "data above": ("Z,1,9,9,0,marsh,1\n" + TEXT, "row 1: left out, being above"),
}


@pytest.mark.parametrize("form", SILENT)
def test_ordinary_text_files(write, spells, form):
    study = read(write(SILENT[form]))
    assert spells(study, COLUMNS) == EXPECTED and not study.notes


@pytest.mark.parametrize("form", NOTED)
def test_what_is_left_out_or_inferred_is_noted(write, spells, noted, form):
    content, phrase = NOTED[form]
    study = read(write(content))
    assert spells(study, COLUMNS) == EXPECTED and noted(study, phrase)


@pytest.mark.parametrize(
    ("word", "page"),
    [("Болото", "cp1251"), ("湿地のヨシ原", "cp932"), ("芦苇沼泽", "gbk"), ("Größe", "cp1252")],
)
def test_code_pages(write, word, page):
    assert read_table(write(TEXT.replace("Forêt", word), encoding=page))["site"][0] == word


def test_an_ambiguous_code_page_is_asked_about(write):
    path = write(TEXT.replace("Forêt", "갈대밭"), encoding="cp949")
    with refused("ambiguous_encoding"):
        read(path)
    assert read_table(path, encoding="cp949")["site"][0] == "갈대밭"


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (TEXT.replace("2.25", "2,25"), "ragged_rows"),
        (TEXT.replace("marsh,2", "marsh, wet,2"), "ragged_rows"),
        (TEXT.replace("1,marsh,2", "marsh,2").replace(",", " "), "ragged_rows"),
        (TEXT.replace("Forêt", '"Forêt'), "cannot_split"),
        (TEXT.replace("Forêt", '"Forêt').replace("marsh,2", 'marsh",2'), "unclosed_quote"),
        (HEADER, "no_rows"),
        ("\n\n", "empty_file"),
        (bytes(range(256)) * 4, "not_a_table"),
        (b"PK\x03\x04 cut short", "cannot_open"),
        (b"PAR1 cut short PAR1", "cannot_open"),
        (b"SQLite format 3\0" + b"x" * 200, "cannot_open"),
    ],
    ids=range(11),
)
def test_damaged_files_are_refused(write, content, code):
    with refused(code):
        read(write(content))


def test_a_row_of_known_words_is_not_taken_for_the_names(write):
    rows = [f"N{n},{n},active,{n + 4},{'failed' if n == 2 else 'active'}" for n in range(4)]
    frame = read_table(write("\n".join(["Nest,Visit1,Status1,Visit2,Status2", *rows])))
    assert frame["Nest"].tolist() == ["N0", "N1", "N2", "N3"]


def test_a_mistyped_path_gets_the_nearest(write):
    with pytest.raises(DataError, match=r"Did you mean 'nests\.csv'"):
        read(write(TEXT).with_name("nest.csv"))


def test_too_many_cells(write, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 20)
    with refused("too_many_cells"):
        read(write(TEXT))


@pytest.mark.slow
def test_a_long_file_with_a_late_stray_word(write):
    rows = np.arange(12_000)
    frame = FRAME.iloc[rows % 3].assign(nest=rows, height=rows + 0.03125)
    assert read_table(write(frame.to_csv(index=False)))["height"].tolist() == frame["height"].tolist()
    study = read(write(frame.to_csv(index=False) + "12000,1,9,9,0,marsh,tall\n"))
    assert study.n_units == 12_001 and "row 12002" in study.unusable["height"]


def save_xls(sheets, path):
    import xlwt

    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for (row, column), cell in np.ndenumerate(pd.DataFrame(rows, dtype=object).to_numpy()):
            is_date = isinstance(cell, datetime.date)
            sheet.write(row, column, cell, xlwt.easyxf(num_format_str="D-MMM-YY" if is_date else "General"))
    book.save(path)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_workbooks(tmp_path, spells, noted, suffix):
    dated = [
        [None, nest, *(datetime.date(2021, 5, day) for day in days), fate, site, height]
        for nest, *days, fate, site, height in FRAME.itertuples(index=False)
    ]
    sheets = {
        "About": [["Fate", "0 or 1"]],
        "Nests": [["Ducks", *[None] * 7], [None] * 8, [None, *FRAME.columns], *dated],
    }
    path = tmp_path / f"book.{suffix}"
    if suffix == "xls":
        save_xls(sheets, path)
    else:
        with pd.ExcelWriter(path, engine={"xlsx": "openpyxl", "ods": "odf"}[suffix]) as book:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
    study = read(path)
    assert spells(study, COLUMNS) == EXPECTED and noted(study, "read from 'Nests'")
    assert study.column("row").tolist() == [4, 5, 6, 6] and not read(path, sheet="nests").notes
    with pytest.raises(DataError, match="Did you mean 'Nests'"):
        read(path, sheet="Nest")


def test_parquet(tmp_path, spells, monkeypatch):
    FRAME.set_index("nest").to_parquet(tmp_path / "nests.parquet")
    assert spells(read(tmp_path / "nests.parquet"), COLUMNS) == EXPECTED
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with refused("needs_library"):
        read(tmp_path / "nests.parquet")


def test_database(tmp_path, spells):
    path = tmp_path / "field #1.db"
    with closing(sqlite3.connect(path)) as database:
        FRAME[["site"]].to_sql("sites", database, index=False)
        FRAME.to_sql("the nests", database, index=False)
    assert spells(read(path), COLUMNS) == EXPECTED


INP = """
    /* Ducks; two
       plots */
    Nest Survival Group=1 ;
    /*A*/ 1 9 9 0 1 4.5;
    /*B*/ 5 5 9 1 2 3.5 ;
    nest survival group = 2;
    3 10 12 1 1 2.5; /* C */
    """


def test_inp_with_comments_and_groups(write, spells, noted):
    study = read_nests(write(INP, "ducks.inp"), covariates=["Robel"])
    assert spells(study, "unit row freq Robel group")[:3] == [
        ("A", 4, 1, 4.5, "group1"),
        ("B", 5, 2, 3.5, "group1"),
        ("C", 7, 1, 2.5, "group2"),
    ]
    assert noted(read(write(INP, "ducks.txt")), "called x1")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.5;", ";", "row 4.*not 6 values"),
        ("2.5;", "2.5", "row 7: the line is not ended"),
        ("C */", "C", "row 7: a comment is never closed"),
        (".5", ".5 1", "2 columns after Freq"),
    ],
)
def test_damaged_inp(write, old, new, message):
    with pytest.raises(DataError, match=message):
        read_nests(write(INP.replace(old, new), "ducks.inp"), covariates=["Robel"])


words = st.text("abcéñü ,;\"'|", max_size=8).map(lambda text: " ".join(f"x{text}y".split()))
records = st.tuples(st.integers(-(10**9), 10**9), st.integers(-(10**7), 10**7), words)


@pytest.mark.slow
@given(
    rows=st.lists(records, min_size=1, max_size=6),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", "."), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n"]),
)
def test_any_table_survives_a_round_trip(tmp_path_factory, rows, style, encoding, ending):
    frame = pd.DataFrame(rows, columns=["whole", "part", "label"]).eval("part = part / 4")
    path = tmp_path_factory.getbasetemp() / "round-trip.txt"
    frame.to_csv(path, index=False, sep=style[0], decimal=style[1], encoding=encoding, lineterminator=ending)
    assert read_table(path).to_dict("list") == frame.to_dict("list")
