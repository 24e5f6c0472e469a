import os
import threading

import numpy as np
import pytest

from wfstlm import WfstlmError
from wfstlm.io.atomic import open_output, output_folder, write_lines
from wfstlm.io.container import Format, create, open_container
from wfstlm.io.lines import read_lines, text_blocks
from wfstlm.io.streams import open_input

FORM = Format("toy", 1)


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zst"])
def test_compressed_files_round_trip_and_a_cut_is_noticed(tmp_path, suffix):
    path, lines = tmp_path / f"a{suffix}", [f"line {n}" for n in range(5000)]
    write_lines(path, lines)
    packed = path.read_bytes()
    assert len(packed) < 30_000
    path.write_bytes(packed + packed)
    assert [line for _, line in read_lines(path)] == lines + lines
    path.write_bytes(packed[:-20])
    with pytest.raises(WfstlmError, match=r"cut off|cannot be read"):
        list(read_lines(path))


@pytest.mark.parametrize("suffix", [".gz", ".xz"])
def test_the_whole_lines_before_a_cut_are_read(tmp_path, suffix):
    path, lines, found = tmp_path / f"a{suffix}", [f"línea {n * n}" for n in range(2000)], []
    write_lines(path, lines)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(WfstlmError, match="cut off"):
        found.extend(line for _, line in read_lines(path))
    assert len(found) > 1800 and found == lines[: len(found)]
    with pytest.raises(WfstlmError, match="cut off"), open_input(path) as source:
        source.read()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_blocks_do_not_depend_on_encoding_or_cuts(tmp_path, encoding, newline):
    lines = ["plain text", "", "чай и café", "last"]
    (tmp_path / "a").write_bytes(newline.join(lines).encode(encoding))
    for size in (1, 3, 1000):
        with open_input(tmp_path / "a") as source:
            blocks = list(text_blocks(source, size=size))
        assert b"".join(block for _, block in blocks).decode() == "\n".join(lines) + "\n"
        assert all(block.decode().split("\n")[0] == lines[first - 1] for first, block in blocks)


def test_a_legacy_code_page_is_named_with_its_line(tmp_path):
    (tmp_path / "a").write_bytes("one\ntwo\ncafé au lait\n".encode("cp1252"))
    with pytest.raises(WfstlmError, match=r"a:3: not valid UTF-8.*--encoding"):
        list(read_lines(tmp_path / "a"))
    (tmp_path / "b").write_bytes(b"caf\xe9")
    with pytest.raises(WfstlmError, match="b:1: not valid"):
        next(read_lines(tmp_path / "b"))
    assert list(read_lines(tmp_path / "a", "cp1252"))[-1] == (3, "café au lait")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), open_output(tmp_path / "a") as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_a_pipe_is_written_in_place(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=write_lines, args=(pipe, ["through"]))
    writer.start()
    assert list(read_lines(pipe)) == [(1, "through")]
    writer.join()
    assert pipe.is_fifo()


def test_a_folder_keeps_files_that_are_not_ours(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(WfstlmError, match="not empty"), output_folder(tmp_path, "mark", ["mark"]):
        pass
    for name in ("mark", "stale"):
        (tmp_path / name).write_text("old")
    with output_folder(tmp_path, "mark", ["mark", "stale"]) as folder:
        (folder / "mark").write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "notes": "mine",
        "mark": "new",
    }


def test_no_damage_to_a_container_goes_unnoticed(tmp_path):
    path, values = tmp_path / "a", np.arange(16, dtype=np.int32)
    with create(path, FORM, {"size": 16}) as writer:
        writer.add({"values": values})
    assert open_container(path, FORM).array("values", np.int32).tolist() == values.tolist()
    whole = path.read_bytes()
    flipped = [
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(64, len(whole))
    ]
    for damaged in [*flipped, *(whole[:size] for size in range(len(whole)))]:
        path.write_bytes(damaged)
        with pytest.raises(WfstlmError):
            open_container(path, FORM).array("values", np.int32)


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    with create(tmp_path / "a", Format("toy", 2), {}):
        pass
    with pytest.raises(WfstlmError, match=r"version 2.*upgrade"):
        open_container(tmp_path / "a", FORM)
