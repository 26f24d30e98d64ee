"""A whole reading, and the TOML file that keeps it."""

import copy
import datetime
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from nestglm.display import Displayed, Part
from nestglm.errors import DataError
from nestglm.keywords import READING, option
from nestglm.readers.options import checked_options
from nestglm.saving import FilePath, write_whole

FORMAT = 1
Origin = Literal["given", "default", "name", "evidence"]
_TABLES = ("join", "daily")


@dataclass(frozen=True, repr=False, eq=False)
class Spec(Displayed):
    """Every decision in the reading of a file. Get one from ``check(...).spec``, ``study.spec`` or `Spec.load`.

    Examples
    --------
    >>> import nestglm as ng, pandas as pd
    >>> nests = pd.DataFrame({"days": [12, 5, 20], "fate": ["fledged", "failed", "fledged"]})
    >>> spec = ng.read_outcomes(nests).spec
    >>> spec.keywords["failed"], spec.origins["failed"]
    (['failed'], 'name')
    >>> ng.read(nests, spec=spec).losses
    1
    """

    _keywords: Mapping[str, Any]
    _origins: Mapping[str, Origin] = field(default_factory=dict)

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `read` that give this reading with no inference. False stands for no column."""
        return {name: _copied(self._keywords[name]) for name in READING if name in self._keywords}

    @property
    def origins(self) -> dict[str, Origin]:
        """For each keyword, whether it was "given", is a "default", or was told by a "name" or by "evidence"."""
        return {name: self._origins.get(name, "given") for name in READING if name in self._keywords}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and _comparable(self.keywords) == _comparable(other.keywords)

    def __hash__(self) -> int:
        return hash(frozenset(self._keywords))

    def parts(self) -> Sequence[Part]:
        origins = self.origins
        rows = [(name, repr(described(value)), origins[name]) for name, value in self.keywords.items()]
        return ["The reading", pd.DataFrame(rows, columns=["keyword", "value", "origin"])]

    def to_toml(self, folder: FilePath | None = None) -> str:
        """The text that `save` writes. Paths of further tables are relative to `folder`, if it is given."""
        lines = ["# How nestglm reads a file. Each key is a keyword of read(), and false means no column."]
        lines.append(f"format = {FORMAT}")
        topic, origins = "", self.origins
        for name, value in self.keywords.items():
            if name in _TABLES:
                value = _each_table(value, lambda table, name=name: _stored_path(name, table, folder))
            lines += [""] * (topic != (topic := READING[name].topic))
            lines.append(f"{name} = {_toml(value)}" + f"  # by {origins[name]}" * (origins[name] != "given"))
        return "\n".join(lines) + "\n"

    def save(self, path: FilePath) -> None:
        """Write the reading as TOML that a person can edit.

        Parameters
        ----------
        path : str or path
            The file to write, such as ``"nests.toml"``.
        """
        folder = Path(path).expanduser().absolute().parent if isinstance(path, str | os.PathLike) else None
        write_whole(path, self.to_toml(folder).encode("utf-8", "replace"))

    @classmethod
    def load(cls, path: FilePath) -> "Spec":
        """Read a saved reading. Nothing in the file is run as Python.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote.

        Returns
        -------
        Spec
        """
        import tomllib

        try:
            file = Path(path).expanduser()
            keywords = tomllib.loads(file.read_text("utf-8-sig"))
        except (OSError, TypeError, ValueError, RecursionError) as error:
            cause = getattr(error, "strerror", None) or error
            raise DataError(
                f"{path} can't be read as a saved reading ({cause}). Give a TOML file that nestglm saved.",
                code="spec_unreadable",
            ) from None
        _check_format(file, keywords.pop("format", None))
        if "spec" in keywords:
            raise DataError(f"{file} names another saved reading. Remove that line.", code="spec_unreadable")
        for name in keywords.keys() & set(_TABLES):
            keywords[name] = _each_table(keywords[name], lambda table: _found_beside(table, file.parent))
        try:
            checked_options(keywords)
        except DataError as error:
            raise DataError(error.note.reworded(f"{file}: {error}")) from None
        return cls(keywords)


def _check_format(file: Path, number: object) -> None:
    if type(number) is int and number > FORMAT:
        raise DataError(
            f"{file} has format {number}, and this version of nestglm reads only format {FORMAT}. Upgrade nestglm.",
            code="spec_later_format",
            format=number,
        )
    if type(number) is not int or number < 1:
        raise DataError(
            f"{file} does not say which format it has. Begin it with the line: format = {FORMAT}",
            code="spec_unreadable",
        )


def described(value: Any) -> Any:
    """A keyword's value, with a few words in place of a frame."""
    if isinstance(value, list):
        return [described(item) for item in value]
    return "(a data frame)" if hasattr(value, "columns") else value


def _comparable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _comparable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_comparable(item) for item in value]
    return id(value) if hasattr(value, "columns") else value


def _copied(value: Any) -> Any:
    """Frames are too large to copy."""
    if isinstance(value, list | tuple):
        return [_copied(item) for item in value]
    return copy.deepcopy(value) if isinstance(value, Mapping) else value


def _each_table(tables: Any, change: Any) -> Any:
    return [change(table) for table in tables] if isinstance(tables, list) else change(tables)


def _stored_path(name: str, table: Any, folder: FilePath | None) -> str:
    if not isinstance(table, str | os.PathLike):
        raise DataError(
            f"The reading can't be saved, since {option(name)} is a data frame. Save that as a file, and give its "
            "path.",
            code="spec_holds_frame",
            keyword=name,
        )
    text = os.fspath(table)
    if folder is None or not Path(text.partition("#")[0]).expanduser().exists():
        return text  # a sheet of the main file
    try:
        return Path(os.path.relpath(Path(text).expanduser(), folder)).as_posix()
    except ValueError:  # on another drive
        return str(Path(text).absolute())


def _found_beside(table: Any, folder: Path) -> Any:
    is_beside = isinstance(table, str) and (folder / table.partition("#")[0]).is_file()
    return str(folder / table) if is_beside else table


def _toml(value: Any) -> str:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, Mapping):
        pairs = (
            f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(item)}"
            for key, item in value.items()
        )
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    # JSON's strings are TOML's, but for this one character.
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")
