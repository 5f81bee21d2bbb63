"""Output folders. The expected contents are always those that the test itself wrote."""

import errno
import os
from itertools import count

import pytest

from policyopt import ProblemError
from policyopt.io.folder import RECORD, check_folder, write_folder, write_new

FIRST, SECOND = {"a": b"1", "b": b"1"}, {"a": b"2", "c": b"2"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != RECORD}


def test_a_second_run_replaces_the_first_whole_and_leaves_other_files(tmp_path):
    (tmp_path / "notes").write_bytes(b"mine")
    write_folder(tmp_path, FIRST)
    write_folder(tmp_path, SECOND)
    assert contents(tmp_path) == {**SECOND, "notes": b"mine"}


@pytest.mark.parametrize("name", ["a", "c"], ids=["edited", "foreign"])
def test_a_file_of_the_users_is_never_replaced(tmp_path, name):
    write_folder(tmp_path, FIRST)
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(ProblemError, match="in the way"):
        write_folder(tmp_path, SECOND)
    assert contents(tmp_path) == {**FIRST, name: b"mine"}


def test_an_input_is_neither_replaced_nor_removed(tmp_path):
    write_folder(tmp_path, FIRST)
    with pytest.raises(ProblemError, match="in the way"):
        write_folder(tmp_path, SECOND, [tmp_path / "a"])
    write_folder(tmp_path, SECOND, [tmp_path / "b"])
    assert contents(tmp_path) == {**SECOND, "b": b"1"}


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize(("step", "nth"), [("fsync", n) for n in range(3)] + [("replace", n) for n in range(6)])
def test_a_failure_at_any_step_leaves_the_earlier_result(tmp_path, monkeypatch, fault, step, nth):
    write_folder(tmp_path, FIRST)
    calls, real = count(), getattr(os, step)

    def failing(*arguments):
        if next(calls) == nth:
            raise fault
        real(*arguments)

    monkeypatch.setattr(os, step, failing)
    with pytest.raises((KeyboardInterrupt, ProblemError)):
        write_folder(tmp_path, SECOND)
    assert contents(tmp_path) == FIRST
    write_folder(tmp_path, SECOND)
    assert contents(tmp_path) == SECOND


def test_checking_writes_nothing_and_refuses_a_file(tmp_path):
    check_folder(tmp_path / "new" / "deep", ["a"])
    assert contents(tmp_path) == {}
    (tmp_path / "file").touch()
    with pytest.raises(ProblemError, match="needs a folder"):
        check_folder(tmp_path / "file" / "inside", ["a"])


def test_a_copied_file_is_the_users_own(tmp_path):
    write_new(tmp_path, {"problem": b"1"})
    write_new(tmp_path, {"problem": b"1"})
    write_folder(tmp_path, FIRST)
    with pytest.raises(ProblemError, match="a different file"):
        write_new(tmp_path, {"other": b"2", "problem": b"2"})
    assert contents(tmp_path) == {**FIRST, "problem": b"1"}
