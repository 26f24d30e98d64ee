"""The one writer of files. It writes whole or not at all, and never over a file that was read as data."""

import errno
import importlib
import os
import stat
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nestglm.errors import NestglmError

FilePath = str | os.PathLike[str]

# Each file that this process has read, by its real path, as it was then.
_INPUTS: dict[Path, os.stat_result] = {}


def protect_input(path: FilePath) -> None:
    """Remember that this file was read, so that nothing is written over it. What is no file is ignored."""
    with suppress(OSError, ValueError, RuntimeError):
        real = Path(path).expanduser().resolve()
        if stat.S_ISREG((status := real.stat()).st_mode):
            _INPUTS[real] = status


def check_target(path: FilePath) -> Path:
    """Raise the error that writing to `path` would, without writing. Return the file that it names."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise NestglmError(f"{path!r} is not the name of a file. Give a path.", code="not_a_path")
    with _explained(path):
        target = Path(path).expanduser()
        status = _status(target)
        if os.fspath(path).endswith(("/", os.sep)) or (status and stat.S_ISDIR(status.st_mode)):
            raise _refusal(path, "is a folder. Name a file in it", "target_is_folder")
        if status and _is_input(status):
            reason = "was read as data, and writing there would replace your data. Name another file"
            raise _refusal(path, reason, "would_replace_data")
        # The bits are tested too, since an administrator has access to everything.
        if status and not (status.st_mode & 0o222 and os.access(target, os.W_OK)):
            raise _refusal(path, "is read-only. Name another file, or allow writing to it", "read_only")
        if status and _is_stream(status):
            return target
        _check_parent(path, target.resolve().parent)
        return target.resolve()


def check_folder(path: FilePath) -> Path:
    """Raise the error that writing files into this folder would. It need not exist yet."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise NestglmError(f"{path!r} is not the name of a folder. Give a path.", code="not_a_path")
    with _explained(path):
        folder = Path(path).expanduser().resolve()
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        if not nearest.is_dir():
            raise _refusal(nearest, "is a file, not a folder. Name a folder", "target_is_file")
        _check_parent(path, nearest)
        return folder


def write_whole(path: FilePath, content: bytes) -> Path:
    """Write beside the target and then rename, so that a failure leaves any earlier file as it was.

    An earlier file's permissions are kept. A pipe or a device is written to directly.
    """
    return _write_all({path: content})[0]


def write_folder(path: FilePath, files: Mapping[str, bytes]) -> list[Path]:
    """Write these files into a folder, which is made if need be. If one can't be written, none is."""
    folder = check_folder(path)
    new = [place for place in (folder, *folder.parents) if not place.exists()]
    try:
        with _explained(path):
            folder.mkdir(parents=True, exist_ok=True)
        return _write_all({folder / name: content for name, content in files.items()})
    except BaseException:
        with suppress(OSError):
            for place in new:
                place.rmdir()
        raise


def office_library(module: str, what: str) -> Any:
    """python-docx or XlsxWriter, which are not installed unless they are asked for."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise NestglmError(
            f'{what} needs an extra. Install it with: pip install "nestglm[office]"',
            code="missing_extra",
            extra="office",
        ) from None


def _write_all(files: Mapping[FilePath, bytes]) -> list[Path]:
    targets, drafts = {path: check_target(path) for path in files}, dict[FilePath, Path]()
    try:
        for path, target in targets.items():
            with _explained(path):
                if (earlier := _status(target)) and _is_stream(earlier):
                    with target.open("ab") as stream:
                        stream.write(files[path])
                else:
                    drafts[path] = target.parent / f".nestglm-{uuid.uuid4().hex}.part"
                    _write_draft(drafts[path], files[path], earlier)
        for path, draft in drafts.items():
            with _explained(path):
                draft.replace(targets[path])
            # Data that were once here had been deleted, or this would have been refused.
            _INPUTS.pop(targets[path], None)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
    return list(targets.values())


def _write_draft(draft: Path, content: bytes, earlier: os.stat_result | None) -> None:
    # What replaces a private file is private from its first byte.
    draft.touch(0o600 if earlier else 0o666, exist_ok=False)
    draft.write_bytes(content)
    with draft.open("ab") as file:
        # Some disks report that they are full only now.
        os.fsync(file.fileno())
    if earlier:
        # Some file systems have no owners or modes, and Windows has no chown.
        with suppress(OSError, AttributeError):
            os.chown(draft, earlier.st_uid if os.geteuid() == 0 else -1, earlier.st_gid)
        with suppress(OSError):
            draft.chmod(stat.S_IMODE(earlier.st_mode))


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _is_input(status: os.stat_result) -> bool:
    """Whether this is the file now at a path that was read, or one that was read and then moved."""
    for path, then in list(_INPUTS.items()):
        # A deleted file's number is given to new ones, so the number alone does not tell.
        is_unchanged = (then.st_size, then.st_mtime_ns) == (status.st_size, status.st_mtime_ns)
        with suppress(OSError):
            if (is_unchanged and os.path.samestat(then, status)) or os.path.samestat(path.stat(), status):
                return True
    return False


def _is_stream(status: os.stat_result) -> bool:
    """A pipe, a device, or the file to which the shell has sent our own output."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), status):
                return True
    return not stat.S_ISREG(status.st_mode)


def _check_parent(path: FilePath, folder: Path) -> None:
    if not folder.is_dir():
        raise _refusal(path, f"can't be written, as there is no folder {folder}. Make it first", "no_folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise _refusal(path, f"can't be written, as {folder} is read-only. Name another folder", "read_only")


def _refusal(path: FilePath, reason: str, code: str) -> NestglmError:
    return NestglmError(f"{path} {reason}.", code=code, path=str(path))


@contextmanager
def _explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except NestglmError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = f"can't be written ({getattr(error, 'strerror', None) or error})"
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _refusal(path, f"{cause}. Free some space, or use another disk", "disk_full") from error
        cure = "Check its name, that its folder may be written to, and that it is not open in another program"
        raise _refusal(path, f"{cause}. {cure}", "cannot_write") from error
