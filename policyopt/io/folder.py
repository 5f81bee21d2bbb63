"""Output folders: a run's files arrive together or not at all, and replace only what policyopt wrote."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from policyopt.problem.errors import ProblemError

RECORD = ".policyopt.json"
"""The name and checksum of each file that the last run wrote."""


def check_folder(folder: Path, names: Collection[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that could not take these files. It is left as it was."""
    with _as_problem_errors(folder):
        _check_writable(folder)
        replaceable = _recorded_files(folder, inputs)
        for name in names:
            if os.path.lexists(folder / name) and name not in replaceable:
                raise ProblemError(
                    "this file is in the way: policyopt did not write it, or it was changed since, or it is "
                    "this run's input; move it, or choose another folder",
                    file=str(folder / name),
                )


def holds_result(folder: Path) -> bool:
    """Whether the folder has files that an earlier run wrote, unchanged."""
    with _as_problem_errors(folder):
        return bool(_recorded_files(folder, ()))


def write_folder(folder: Path, files: Mapping[str, bytes], inputs: Collection[Path] = ()) -> list[Path]:
    """Replace the last run's files with these. `inputs` are never replaced or removed."""
    check_folder(folder, files, inputs)
    record = json.dumps({name: _checksum(data) for name, data in files.items()}, indent=2).encode()
    with _as_problem_errors(folder):
        earlier = _recorded_files(folder, inputs)
        if (folder / RECORD).is_file():
            earlier.append(RECORD)
        _swap(folder, {RECORD: record, **files}, earlier)
    return [folder / name for name in files]


def write_new(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write files that become the user's own. One that is there already must be the same."""
    with _as_problem_errors(folder):
        _check_writable(folder)
        existing = [name for name in files if os.path.lexists(folder / name)]
        for name in existing:
            if not (folder / name).is_file() or (folder / name).read_bytes() != files[name]:
                raise ProblemError(
                    "a different file of this name exists; move it, or write somewhere else",
                    file=str(folder / name),
                )
        _swap(folder, {name: data for name, data in files.items() if name not in existing}, [])
    return [folder / name for name in files]


@contextmanager
def _as_problem_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ProblemError(
            f"cannot write here: {error.strerror or error}; mend that, or choose another folder",
            file=str(folder),
        ) from None


def _check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise ProblemError("this is a file, but output needs a folder; choose another", file=str(nearest))
    # Only a real write finds a full disk or a read-only mount.
    with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
        probe.write(b"\0")


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _recorded_files(folder: Path, inputs: Iterable[Path]) -> list[str]:
    """The files that the last run wrote, and that nobody has changed since."""
    try:
        record = dict(json.loads((folder / RECORD).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return []
    kept = {os.path.realpath(path) for path in inputs}
    return [
        path.name
        for path in folder.iterdir()
        if path.name in record
        and path.is_file()
        and os.path.realpath(path) not in kept
        and _checksum(path.read_bytes()) == record[path.name]
    ]


def _swap(folder: Path, files: Mapping[str, bytes], earlier: list[str]) -> None:
    """Write everything aside, then rename it into place. Any failure undoes the renames made so far."""
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".policyopt-", dir=folder))
    moves = [(folder / name, staging / f"earlier-{name}") for name in earlier]
    begun: list[tuple[Path, Path]] = []
    try:
        for number, (name, data) in enumerate(files.items()):
            _write_through(staging / str(number), data)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            moves.append((staging / str(number), folder / name))
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        # Not in a `finally`: if undoing fails too, the earlier files must stay where they were put.
        shutil.rmtree(staging, ignore_errors=True)
        raise
    shutil.rmtree(staging, ignore_errors=True)


def _write_through(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
