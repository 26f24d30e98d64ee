"""The one place where a source is opened. Its format is told from its first bytes."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd

from nestglm.errors import DataError, suggestion
from nestglm.keywords import option
from nestglm.saving import protect_input
from nestglm.tables.databases import database_tables
from nestglm.tables.decoding import decode
from nestglm.tables.delimited import delimited_table
from nestglm.tables.inp import inp_table, is_inp
from nestglm.tables.r_files import is_r_file, r_tables
from nestglm.tables.stray_rows import without_stray_rows
from nestglm.tables.table import Table, frame_table
from nestglm.tables.workbooks import workbook_tables


class OtherFrame(Protocol):
    """A polars frame, an Arrow table, or another that narwhals knows."""

    @property
    def columns(self) -> Any: ...


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | OtherFrame
Fit: TypeAlias = Callable[[Table], float]

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DATABASE = b"SQLite format 3\0"
_FEATHER = b"ARROW1\0"
_PARQUET = b"PAR1"


def load_table(source: Source, options: Mapping[str, Any], vocabulary: Collection[str], fit: Fit) -> Table:
    """The first table in the source whose `fit` is 1, having all the columns wanted; else the nearest."""
    if not isinstance(source, str | os.PathLike):
        _refuse_options("a data frame", options, "sheet", "covariates", "groups")
        table = without_stray_rows(frame_table(_as_pandas(source)))
        table.decimal = options.get("decimal")
        return table
    path = Path(source).expanduser()
    nearest: list[tuple[tuple[bool, float, bool], Table]] = []
    for table in _tables(path, options, vocabulary):
        table.path, table.decimal = path, options.get("decimal")
        table.notes += filter(None, map(table.uncalculated, table.columns))
        if len(table) and (len(table.sheets) < 2 or fit(table) == 1):
            return table
        nearest.append(((len(table) > 0, fit(table) if len(table) else 0, len(table.columns) > 1), table))
    if not any(table.columns for _, table in nearest):
        raise DataError(
            f"{nearest[0][1].source if nearest else source} is empty: it holds no table.", code="empty_file"
        )
    return max(nearest, key=lambda ranked: ranked[0])[1]


def load_beside(main: Table, source: Source, vocabulary: Collection[str], fit: Fit) -> Table:
    """A further table: a frame, a file, `book.xlsx#Sheet`, or a sheet of the file that `main` came from."""
    if not isinstance(source, str | os.PathLike) or os.path.exists(Path(source).expanduser()):  # noqa: PTH110
        return load_table(source, {}, vocabulary, fit)
    text = os.fspath(source)
    file, _, sheet = text.rpartition("#")
    if file and os.path.exists(Path(file).expanduser()):  # noqa: PTH110
        return load_table(file, {"sheet": sheet}, vocabulary, fit)
    could_be_sheet = not Path(text).suffix and len(Path(text).parts) == 1
    if could_be_sheet and main.path and _has_sheets(_content(main.path), main.path):
        return load_table(main.path, {"sheet": text}, vocabulary, fit)
    return load_table(source, {}, vocabulary, fit)


def _as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame
    import narwhals

    known = narwhals.from_native(frame, pass_through=True)
    if isinstance(known, narwhals.LazyFrame):
        known = known.collect()
    if not isinstance(known, narwhals.DataFrame):
        raise DataError(
            f"Give the path of a file, or a pandas, polars or Arrow frame, not a {type(frame).__name__}.",
            code="not_a_table",
        )

    # Column by column, since polars needs pyarrow to make a pandas frame.
    def column(series: Any) -> Any:
        if known.implementation.is_pyarrow() and series.dtype == narwhals.Categorical:
            return series.to_native().to_pandas()
        if series.dtype == narwhals.Enum:
            return pd.Categorical(series.to_list(), list(series.dtype.categories))
        is_plain = series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count())
        return series.to_numpy() if is_plain else pd.Series(series.to_list())

    return pd.DataFrame({name: column(known.get_column(name)) for name in known.columns})


def _has_sheets(content: bytes, path: Path) -> bool:
    return content.startswith((*_WORKBOOK, _DATABASE)) or is_r_file(content, path.name)


def _tables(path: Path, options: Mapping[str, Any], vocabulary: Collection[str]) -> Iterator[Table]:
    content = _content(path)
    if _has_sheets(content, path):
        _refuse_options(path.name, options, "covariates", "groups")
        if content.startswith(_DATABASE):
            yield from database_tables(path, options.get("sheet"))
        elif content.startswith(_WORKBOOK):
            yield from workbook_tables(content, path.name, options.get("sheet"), vocabulary)
        else:
            yield from r_tables(content, path.name, options.get("sheet"))
        return
    _refuse_options(path.name, options, "sheet")
    is_feather = content.startswith(_FEATHER)
    if is_feather or (
        content.startswith(_PARQUET) and (content.endswith(_PARQUET) or path.suffix == ".parquet")
    ):
        _refuse_options(path.name, options, "covariates", "groups")
        yield without_stray_rows(_arrow_table(path, "Feather" if is_feather else "Parquet"))
        return
    text, notes = decode(content, path.name, options.get("encoding"))
    del content
    if is_inp(text, path.suffix):
        table = inp_table(text, path.name, options)
    else:
        _refuse_options(path.name, options, "covariates", "groups")
        table = delimited_table(text, path.name, vocabulary)
    table.notes[:0] = notes
    table.decimal = options.get("decimal")
    yield without_stray_rows(table)


def _refuse_options(source: str, options: Mapping[str, Any], *names: str) -> None:
    meant_for = {
        "sheet": "workbooks, databases and R's workspaces",
        "groups": "the frequencies of a .inp file",
        "covariates": "the unnamed columns of a .inp file",
    }
    for name in names:
        if options.get(name) not in (None, []):
            raise DataError(
                f"{option(name)} is for {meant_for[name]}, so it does not apply to {source}. Leave it out.",
                code="keyword_does_not_apply",
            )


def _content(path: Path) -> bytes:
    try:
        protect_input(path)
        return path.read_bytes()
    except FileNotFoundError:
        beside = [file.name for file in path.parent.glob("*")]
        raise DataError(
            f"There is no file {path}.{suggestion(path.name, beside)}", code="no_such_file"
        ) from None
    except (OSError, ValueError) as error:
        raise DataError(
            f"{str(path)[:200]} can't be opened: {getattr(error, 'strerror', error)}.", code="cannot_open"
        ) from None


def _arrow_table(path: Path, kind: str) -> Table:
    try:
        import pyarrow
        import pyarrow.feather
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            f"{path.name} is a {kind} file, which needs pyarrow. Install it with: pip install pyarrow",
            code="needs_library",
        ) from None
    try:
        frame = (
            pyarrow.feather.read_table(path)
            if kind == "Feather"
            else pyarrow.parquet.ParquetFile(path).read()
        ).to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(
            f"{path.name} can't be opened as a {kind} file ({error}).", code="cannot_open"
        ) from None
    return frame_table(frame, path.name, first_row=1)
