"""Problem and model files, in and out."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import tomli_w

from policyopt.io.groups import table_files, with_tables
from policyopt.io.sample_file import read_samples
from policyopt.io.sbml import is_sbml, read_sbml
from policyopt.io.shipped import examples
from policyopt.io.text import check_files_allowed, is_file, parse_toml, read_toml, without_files
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.paths import user_path
from policyopt.problem.problem import Problem
from policyopt.problem.schema.model import Model
from policyopt.problem.schema.record import Record

Location = str | os.PathLike[str]

_LONGEST_CHAIN = 50


def load(source: Location | Mapping[str, Any] | bytes) -> Problem:
    """Read and check a problem.

    Args:
        source: The path of a TOML problem file, the name of one of the `examples`, a mapping of the file's keys, or
            bytes. In a mapping, the path of a model file is relative to the current folder. Bytes are the contents
            of an uploaded file: such a problem cannot read, or look for, any other file.

    Returns:
        The `Problem`, with the model files, contact matrices and samples that it names copied into it.

    Raises:
        ProblemError: If a file cannot be read, or the problem is invalid. It names the file and the key.

    Example:
        >>> import policyopt
        >>> list(policyopt.load("hospital_cap").model.compartments)
        ['S', 'I', 'R']
        >>> policyopt.load({"horizon": 100, "model": {"use": "seir"}}).horizon
        100.0
    """
    if isinstance(source, bytes):
        with without_files():
            return _build_problem(parse_toml(source), Path(), ())
    if isinstance(source, Mapping):
        return _build_problem(source, Path(), ())
    path = find(source)
    with located(file=str(path)):
        if path.suffix == ".json":
            raise ProblemError("a problem file is TOML; policyopt.load_result reads a saved result")
        tables = _read_tables(path)
        if not tables:
            raise ProblemError("this file has no keys; `policyopt examples` lists problems to start from")
        if "model" not in tables and tables.keys() & {"compartments", "use"}:
            raise ProblemError(
                f'this is a model, not a problem; name it in a problem file as model.use = "{path.name}"'
            )
        try:
            return _build_problem(tables, path.parent, (path.resolve(),))
        except ProblemError as error:
            raise _relocate_error(error, path) from None


def load_model(source: Location) -> Model:
    """Read a model.

    Args:
        source: The name of a catalogue model, such as "seir", or the path of a model file in TOML or SBML, or of a
            problem file. Text with a dot or a slash in it is a path.

    Returns:
        The `Model`, with every model that it uses merged into it.

    Raises:
        ProblemError: If the name is unknown, the file cannot be read, or its tables are invalid.

    Example:
        >>> import policyopt
        >>> list(policyopt.load_model("seir").compartments)
        ['S', 'E', 'I', 'R']
    """
    if isinstance(source, str) and not _is_path(source):
        return Model(use=source)
    return _read_model_file(user_path(source), ())


def problem_text(problem: Problem) -> str:
    """A problem as one TOML file that needs no other."""
    tables = problem.to_dict()
    if problem.start_date:
        tables["start_date"] = problem.start_date
    return tomli_w.dumps(tables)


def find(source: Location) -> Path:
    """The user's own file or, for a bare name that is no file, the shipped example of that name."""
    check_files_allowed()
    path = user_path(source)
    if is_file(path) or (os.path.exists(path) and not os.path.isdir(path)):
        return path
    shipped = examples()
    if isinstance(source, str) and source in shipped:
        return shipped[source]
    if os.path.isdir(path):
        return path
    beside = [other.name for other in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []
    if close := get_close_matches(path.name, beside, n=1):
        hint = f"did you mean {path.with_name(close[0])}?"
    elif close := get_close_matches(path.stem, shipped, n=1):
        hint = f"for the shipped example, give its name alone: {close[0]}"
    else:
        hint = "`policyopt examples` lists ready problems"
    raise ProblemError(f"there is no such file; {hint}", file=str(path))


def files_needed(path: Path) -> list[Path]:
    """A problem or model file, and each file that it uses in turn."""
    load_model(path)
    needed = [path]
    while used := _used_path(_model_tables(_read_tables(needed[-1])), needed[-1].parent):
        needed.append(used)
    needed += [table for file in needed for table in table_files(_model_tables(_read_tables(file)), file.parent)]
    return [*needed, *filter(None, [_sample_path(_read_tables(path), path.parent)])]


def _build_problem(tables: Mapping[str, Any], folder: Path, chain: tuple[Path, ...]) -> Problem:
    """Build a problem, reading the files that its tables name.

    `chain` holds the files being read, to catch a circle.
    """
    if "model" in tables:
        with located("model.use"):
            tables = {**tables, "model": _with_base(with_tables(tables["model"], folder, "model."), folder, chain)}
    if samples := _sample_path(tables, folder):
        if not is_file(samples):
            raise ProblemError(f"there is no file {samples}; a path is relative to this file", "uncertainty.table")
        tables = {**tables, "uncertainty": {**tables["uncertainty"], "table": read_samples(samples)}}
    problem = Problem(**{str(key): value for key, value in tables.items()})
    if _names_a_file(problem):
        check_files_allowed()
    return problem.replace(fit=problem.fit.beside(folder)) if problem.fit else problem


def _names_a_file(part: object) -> bool:
    """Whether any record in it holds a `file` that would be read later, as the data of a fit are."""
    if isinstance(part, Record):
        return bool(getattr(part, "file", None)) or _names_a_file(dict(part))
    if isinstance(part, Mapping):
        return any(map(_names_a_file, part.values()))
    return isinstance(part, list) and any(map(_names_a_file, part))


def _sample_path(tables: Mapping[str, Any], folder: Path) -> Path | None:
    uncertainty = tables.get("uncertainty")
    table = uncertainty.get("table") if isinstance(uncertainty, Mapping) else None
    return folder / str(table).replace("\\", "/") if isinstance(table, str | os.PathLike) else None


def _relocate_error(error: ProblemError, path: Path) -> ProblemError:
    """An error in an entry of the model, moved to the file that states that entry."""
    key = error.key.split(".")
    if error.file or key[0] != "model" or len(key) < 3:
        return error
    used: Path | None = path
    while used:
        tables = _read_tables(used)
        model = _model_tables(tables)
        if key[2] in model.get(key[1], ()):
            return ProblemError(error.cause, ".".join(key if "model" in tables else key[1:]), str(used))
        used = _used_path(model, used.parent)
    return error


def _is_path(use: str) -> bool:
    return any(sign in use for sign in "./\\")


def _used_path(model: object, folder: Path) -> Path | None:
    """The path in a model's `use`, or None if that names no file."""
    use = model.get("use") if isinstance(model, Mapping) else None
    if isinstance(use, os.PathLike) or (isinstance(use, str) and _is_path(use)):
        return folder / str(use).replace("\\", "/")
    return None


def _with_base(model: Any, folder: Path, chain: tuple[Path, ...]) -> Any:
    """A model's tables, with a path in `use` replaced by the model in that file."""
    if (path := _used_path(model, folder)) is None:
        return model
    if not is_file(path):
        raise ProblemError(f"there is no file {path}; a path is relative to the file that gives it")
    if path.resolve() in chain:
        circle = " -> ".join(file.name for file in (*chain[chain.index(path.resolve()) :], path))
        raise ProblemError(f"circular use: {circle}; a model cannot build on itself")
    if len(chain) > _LONGEST_CHAIN:
        raise ProblemError(f"models may build on one another through {_LONGEST_CHAIN} files at most")
    return {**model, "use": _read_model_file(path, chain)}


def _read_tables(path: Path) -> dict[str, Any]:
    return read_sbml(path).to_dict() if is_sbml(path) else read_toml(path)


def _model_tables(tables: dict[str, Any]) -> Any:
    return tables.get("model", tables)


def _read_model_file(path: Path, chain: tuple[Path, ...]) -> Model:
    """Read the model in a model file or a problem file, with all that it uses."""
    with located(file=str(path)):
        tables = _read_tables(path)
        prefix = "model." if "model" in tables else ""
        with located(f"{prefix}use"):
            model_tables = with_tables(_model_tables(tables), path.parent, prefix)
            model = _with_base(model_tables, path.parent, (*chain, path.resolve()))
        if not isinstance(model, Mapping):
            raise ProblemError(f"expected a table, not {model!r}", "model")
        try:
            return Model(**model)
        except ProblemError as error:
            raise ProblemError(error.cause, (prefix + error.key).rstrip("."), error.file) from None
