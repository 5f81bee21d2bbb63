"""`result.json`, out and in."""

import json
import os
from collections.abc import Callable
from pathlib import Path

from pydantic import ValidationError

from policyopt.io.text import read_text
from policyopt.problem import limits
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.problem import FORMAT
from policyopt.problem.schema.record import explain
from policyopt.problem.spelling import uses_flags
from policyopt.results.result import Part

RESULT_FILE = "result.json"


def result_text(result: Part) -> str:
    """An answer as the text of its JSON file."""
    return result.to_json() + "\n"


def read_result(path: Path, type_named: Callable[[str], type[Part]]) -> Part:
    """The answer in a file or an output folder, without trajectories. A study's file names its `kind`."""
    path = path / RESULT_FILE if os.path.isdir(path) else path
    with located(file=str(path)):
        text = read_text(path, limits.RESULT_BYTES)
        try:
            tables = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ProblemError(f"not a saved result, since it is not valid JSON: {error}") from None
        if not isinstance(tables, dict) or "format" not in tables:
            writer = "--out or --json" if uses_flags() else "save"
            raise ProblemError(f"not a saved result; {writer} writes one")
        if tables["format"] != FORMAT:
            raise ProblemError(
                f"this version reads format {FORMAT}, not {tables['format']!r}; upgrade policyopt", "format"
            )
        try:
            return type_named(str(tables.get("kind", "result"))).model_validate(tables)
        except ValidationError as error:
            raise explain(error) from None
