"""The path of an example file: built in, in the user's folder, or downloaded once and checked.

Parameters
----------
filename : str
    Such as ``"mallard.inp"``.

Returns
-------
pathlib.Path
"""

import hashlib
import os
from pathlib import Path

from nestglm.datasets.plover import brood_counts
from nestglm.datasets.remotes import REMOTES, Remote
from nestglm.errors import DataError, listing, suggestion, warn
from nestglm.saving import write_whole

BUILT_IN = (
    "simulated-goslings.csv",
    "simulated-chicks.csv",
    "simulated-ducklings.csv",
    "simulated-missed.csv",
)
_PLOVER_COUNTS = "plover-broods.csv"


def fetch(filename: str) -> Path:
    """The path of an example file: from the folder `NESTGLM_DATA` if set, else downloaded once and checked."""
    known = [*REMOTES, _PLOVER_COUNTS, *BUILT_IN]
    if filename not in known:
        raise DataError(
            f"There is no example file {filename!r}.{suggestion(filename, known)} "
            f"The files are {listing(known, len(known))}.",
            code="no_such_dataset",
        )
    if filename in BUILT_IN:
        return Path(__file__).with_name(filename)
    folder = os.environ.get("NESTGLM_DATA")
    own = Path(folder).expanduser() / filename if folder else None
    if filename == _PLOVER_COUNTS:
        return own if own is not None and own.is_file() else _write_plover_counts()
    return _download(filename, REMOTES[filename]) if own is None else _own_copy(own, REMOTES[filename])


def cache_folder() -> Path:
    import pooch

    return Path(pooch.os_cache("nestglm"))


def _own_copy(path: Path, remote: Remote) -> Path:
    try:
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise DataError(
            f"NESTGLM_DATA is set, but {path} can't be read ({error.strerror}). Save {remote.url} there under "
            "that name, or unset NESTGLM_DATA to have it downloaded.",
            code="cannot_open",
        ) from error
    if digest != remote.sha256:
        warn([f"{path} differs from the published file, so results may too. The original is at {remote.url}"])
    return path


def _download(filename: str, remote: Remote) -> Path:
    import pooch

    folder = cache_folder()
    cure = (
        f"Get the file another way and save it as {folder / filename}, or under that name in a folder that "
        "the environment variable NESTGLM_DATA names."
    )
    try:
        return Path(pooch.retrieve(remote.url, f"sha256:{remote.sha256}", filename, folder))
    except OSError as error:  # which includes all that requests raises
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"HTTP status {status}" if status else error.strerror or "no connection"
        raise DataError(
            f"{filename} could not be downloaded from {remote.url} ({cause}). {cure}", code="download_failed"
        ) from error
    except ValueError as error:
        raise DataError(
            f"What came from {remote.url} is not the published {filename}: its SHA-256 hash differs, so it was "
            f"not kept. {cure}",
            code="wrong_checksum",
        ) from error


def _write_plover_counts() -> Path:
    text = brood_counts(fetch("plover.sqlite")).to_csv(index=False, lineterminator="\n")
    folder = cache_folder()
    path = folder / _PLOVER_COUNTS
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if path.is_file() and path.read_bytes() == text.encode():
            return path
        # This copy is ours, so it may be replaced even if it has been read.
        path.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"{folder} can't be made ({error.strerror}). Use datasets.table('plover'), which writes no file.",
            code="cannot_make_file",
        ) from error
    return write_whole(path, text.encode())
