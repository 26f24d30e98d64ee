"""The data frames in R's .rds and .rda files, and lists that hold a matrix. Nothing in them is run."""

import importlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nestglm.errors import DataError, listing
from nestglm.notes import Note
from nestglm.tables.sheets import Sheet, chosen_tables
from nestglm.tables.table import Table, frame_table

_ENDINGS = (".rds", ".rda", ".rdata")
_PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_WORKSPACES = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1, "weeks": 7}
# R's numbers for the types that rdata's parser lacks: raw bytes, a package, and two markers.
_RAW, _PACKAGE, _MARKERS = 24, 248, (250, 252)
_HAS_ATTRIBUTES, _IS_LATIN1 = 1 << 9, 1 << 2
_LAST_SECOND = 9e9

Node = Any  # rdata's RObject


def is_r_file(content: bytes, name: str) -> bool:
    is_serial = content.startswith((*_PACKED, b"X\n\0\0\0", b"A\n2\n", b"A\n3\n"))
    return content.startswith(_WORKSPACES) or (is_serial and name.lower().endswith(_ENDINGS))


def r_tables(content: bytes, source: str, sheet: Sheet) -> Iterator[Table]:
    """A workspace's or list's tables are its sheets."""

    def table_of(name: str) -> Table:
        try:
            return _Converter(encoding).table(
                found[name], source if len(found) == 1 else f"{source}, '{name}'"
            )
        except (KeyError, TypeError, ValueError) as error:
            raise _unopened(source, error) from None

    try:
        objects, encoding = _objects(content)
        found = dict(_Converter(encoding).tables(objects))
    except Exception as error:  # rdata meets a damaged file with errors of every kind
        raise _unopened(source, error) from None
    if not found:
        text = f"{source} holds no data frame or matrix. In R, save one with saveRDS(as.data.frame(x), ...)."
        raise DataError(text, code="empty_file")
    yield from chosen_tables(source, sheet, list(found), list(found), table_of)


def _unopened(source: str, error: Exception) -> DataError:
    return DataError(
        f"{source} can't be opened as an R file ({str(error) or type(error).__name__}). "
        "In R, save the data frame alone with saveRDS() or write.csv().",
        code="cannot_open",
    )


def _objects(content: bytes) -> tuple[list[tuple[str, Node]], str]:
    """The objects by name, and the encoding of text that has no mark."""
    import rdata

    for mark, module in _PACKED.items():
        if content.startswith(mark):
            content = importlib.import_module(module).decompress(content)
    is_workspace = content.startswith(_WORKSPACES)
    try:
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    except (ValueError, NotImplementedError):
        if not (body := content[5 * is_workspace :]).startswith(b"X\n"):
            raise
        parsed = _parsed_past_models(body[2:])
    objects = list(_pairs(parsed.object)) if is_workspace else [("data", parsed.object)]
    return objects, parsed.extra.encoding or "utf-8"


def _parsed_past_models(body: bytes) -> Any:
    """Fitted models and geometries hold types that rdata refuses. They are no data, so they are passed over."""
    from rdata.parser import DEFAULT_ALTREP_MAP, RObject
    from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    in_bytecode = {kind.value for kind in BYTECODE_SPECIAL_SET}

    class Parser(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            references = [] if reference_list is None else reference_list
            start, flags = self.file.tell(), 0 if info_int in in_bytecode else self.parse_int()
            if (kind := flags & 0xFF) not in (_RAW, _PACKAGE, *_MARKERS):
                self.file.seek(start)
                return super().parse_R_object(references, bytecode_rep_list, info_int)
            nothing = RObject(parse_r_object_info(254), None, None)
            if kind == _PACKAGE:
                self.parse_int()
                self._parse_vector_value(references, bytecode_rep_list)
                references.append(nothing)
            elif kind == _RAW:
                self.file.read(self.parse_int())
                if flags & _HAS_ATTRIBUTES:
                    self.parse_R_object(references, bytecode_rep_list)
            return nothing

    return Parser(
        memoryview(body), expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
    ).parse_all()


def _pairs(node: Node) -> Iterator[tuple[str, Node]]:
    """The names and values of a pairlist."""
    while node is not None and node.tag is not None:
        name, (value, node) = (node.tag.referenced_object or node.tag).value.value, node.value
        yield name.decode("utf-8", "replace"), value


def _kind(node: Node) -> str:
    return node.info.type.name


class _Converter:
    """Column by column, so that one which can't be read costs only itself."""

    def __init__(self, encoding: str) -> None:
        self.encoding, self.is_recoded = encoding, False

    def texts(self, node: Node | None) -> list[Any]:
        return [] if node is None or _kind(node) != "STR" else [self._text(one) for one in node.value]

    def _text(self, node: Node) -> str | None:
        if node.value is None:
            return None
        for encoding in ["cp1252"] if node.info.gp & _IS_LATIN1 else ["utf-8", self.encoding]:
            try:
                return node.value.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        self.is_recoded = True
        return node.value.decode("cp1252", "replace")

    def members(self, node: Node) -> list[tuple[str, Node]]:
        names = self.texts(dict(_pairs(node.attributes)).get("names")) or [""] * len(node.value)
        return [
            (name or f"column_{at + 1}", one)
            for at, (name, one) in enumerate(zip(names, node.value, strict=True))
        ]

    def classes(self, node: Node) -> list[str]:
        return self.texts(dict(_pairs(node.attributes)).get("class"))

    def tables(
        self, objects: list[tuple[str, Node]], depth: int = 0
    ) -> Iterator[tuple[str, list[tuple[str, Node]]]]:
        """Each table's name and members. Loose matrices make one table with the vectors beside them."""
        for name, node in objects:
            if _kind(node) == "VEC" and "data.frame" in self.classes(node):
                yield name, self.members(node)
            elif _kind(node) == "VEC" and not depth and not self.classes(node):
                inner = list(self.tables(self.members(node), 1))
                yield from ((name if own == "data" else own, members) for own, members in inner)
        if sizes := [shape for _, node in objects if len(shape := _shape(node)) == 2]:
            rows = max(sizes, key=np.prod)[0]
            yield (
                "data",
                [("y" if n == "data" else n, node) for n, node in objects if _shape(node)[:1] == (rows,)],
            )

    def table(self, members: list[tuple[str, Node]], source: str) -> Table:
        columns, left_out = [], []
        for name, node in members:
            shape, values = _shape(node), self.column(node)
            if values is None or len(shape) > 2:
                left_out.append(name)
            elif len(shape) < 2 or shape[1] == 1:
                columns.append(values.rename(name))
            else:
                stem = name + "_" * name[-1].isdigit()
                parts = (values.iloc[at * shape[0] : (at + 1) * shape[0]] for at in range(shape[1]))
                columns += [
                    part.reset_index(drop=True).rename(f"{stem}{at}") for at, part in enumerate(parts, 1)
                ]
        table = frame_table(pd.concat(columns, axis=1) if columns else pd.DataFrame(), source, first_row=1)
        if left_out:
            text = (
                f"{source}: left out {listing(left_out)}, for holding lists or arrays and not a value a row."
            )
            table.notes.append(Note(text, "list_column", columns=left_out))
        if self.is_recoded:
            text = (
                f"{source} has text that is not UTF-8, which is read as cp1252. If that is garbled, use "
                "enc2utf8() in R."
            )
            table.notes.append(Note(text, "code_page_assumed"))
        return table

    def column(self, node: Node) -> pd.Series | None:
        about, classes = dict(_pairs(node.attributes)), self.classes(node)
        if _kind(node) == "STR":
            return pd.Series(self.texts(node), dtype=object)
        if "POSIXlt" in classes:
            parts = {name: _numbers(one) for name, one in self.members(node) if _kind(one) in ("INT", "REAL")}
            days = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
            seconds = np.round(3600 * parts["hour"] + 60 * parts["min"] + parts["sec"])
            return pd.to_datetime(pd.DataFrame(days), errors="coerce") + pd.to_timedelta(seconds, unit="s")
        if _kind(node) not in ("LGL", "INT", "REAL"):
            return None
        if "integer64" in classes:
            whole = np.asarray(node.value, dtype=float).view(np.int64)
            return pd.Series(whole).mask(whole == np.iinfo(np.int64).min)
        numbers = _numbers(node)
        if "factor" in classes:
            levels = pd.Series([*self.texts(about["levels"]), None], dtype=object)
            cells = levels.take(np.nan_to_num(numbers).astype(int) - 1)
            return pd.Series(pd.Categorical(cells, levels.dropna().unique(), ordered="ordered" in classes))
        if "Date" in classes or "POSIXct" in classes:
            seconds = np.floor(numbers) * 86_400 if "Date" in classes else numbers.round()
            times = pd.to_datetime(np.where(np.abs(seconds) < _LAST_SECOND, seconds, np.nan), unit="s")
            return pd.Series(
                times if "Date" in classes else _on_own_clock(times, self.texts(about.get("tzone")))
            )
        if "difftime" in classes:
            return pd.Series(numbers * _DAYS_IN[self.texts(about["units"])[0]])
        kind = {"LGL": "boolean", "INT": "Int64"}.get(_kind(node))
        return pd.Series(numbers).astype(kind) if kind else pd.Series(numbers)


def _shape(node: Node) -> tuple[int, ...]:
    if _kind(node) not in ("LGL", "INT", "REAL", "STR"):
        return ()
    dimensions = dict(_pairs(node.attributes)).get("dim")
    return (len(node.value),) if dimensions is None else tuple(map(int, dimensions.value))


def _numbers(node: Node) -> np.ndarray:
    """R's NA is a signalling NaN, of which numpy would warn at every step."""
    values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    return np.where(np.isnan(values), np.nan, values)


def _on_own_clock(times: pd.DatetimeIndex, zones: list[str]) -> pd.DatetimeIndex:
    """With no zone of its own, R shows a time on the computer's clock."""
    from dateutil import tz

    return times.tz_localize("UTC").tz_convert(next(iter(zones), "") or tz.tzlocal()).tz_localize(None)
