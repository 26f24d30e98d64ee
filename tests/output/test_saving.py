"""No export replaces data, changes a file's permissions or leaves half a file."""

import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from codes import refused

from nestglm.saving import check_folder, check_target, protect_input, write_folder, write_whole

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("nests.csv").write_text("data")
    protect_input("nests.csv")
    return tmp_path / "nests.csv"


@pytest.fixture
def full_disk(monkeypatch):
    """Has room for 10 bytes in a file."""

    def write(path, content):
        with path.open("wb") as file:
            file.write(content[:10])
        if len(content) > 10:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write)


@posix
def test_data_are_known_under_any_name(data, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    Path("soft").symlink_to(data)
    Path("hard").hardlink_to(data)
    for name in (data, "../nests.csv", "soft", "hard"):
        with refused("would_replace_data", path=str(name)):
            write_whole(name, b"result")
    assert data.read_text() == "data"
    assert write_whole("nests.csv", b"result") == elsewhere / "nests.csv"


def test_data_that_were_moved_or_saved_again_are_still_data(data):
    data.rename("moved.csv")
    data.write_text("corrected data")
    for name in ("moved.csv", data):
        with refused("would_replace_data"):
            check_target(name)


def test_the_name_of_deleted_data_is_free(data):
    data.unlink()
    write_whole(data, b"first")
    assert write_whole(data, b"second").read_text() == "second"


@posix
def test_a_mode_is_kept_and_a_link_is_followed(tmp_path):
    private, link = tmp_path / "private", tmp_path / "link"
    link.symlink_to(private)
    for mode in (0o600, 0o664):
        private.touch()
        private.chmod(mode)
        write_whole(link, b"new")
        assert (stat.S_IMODE(private.stat().st_mode), private.read_text()) == (mode, "new")
    private.chmod(0o444)
    with refused("read_only"):
        write_whole(link, b"newer")
    assert private.read_text() == "new" and link.is_symlink()


@posix
def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    check_target(pipe)
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        write_whole(pipe, b"table")
    assert received.result() == b"table" and pipe.is_fifo()


def test_a_bad_target_is_refused_before_writing(data, tmp_path):
    bad = {"target_is_folder": [tmp_path, "new/"], "no_folder": ["new/a.csv", data / "a.csv"]}
    for code, paths in (bad | {"not_a_path": ["", 3], "cannot_write": ["a\0b"]}).items():
        for path in paths:
            with refused(code):
                check_target(path)
    with refused("target_is_file"):
        check_folder(data / "figures")
    assert list(tmp_path.iterdir()) == [data]


def test_a_full_disk_leaves_everything_as_it_was(data, tmp_path, full_disk):
    earlier = write_whole("a.csv", b"earlier")
    for folder in (tmp_path, tmp_path / "new" / "results"):
        with refused("disk_full"):
            write_folder(folder, {"a.csv": b"short", "b.csv": b"far too long to fit"})
    assert earlier.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == [earlier, data]
