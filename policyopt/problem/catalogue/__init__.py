"""The shipped models: one TOML file each, in this folder."""

import tomllib
from importlib.resources import files
from typing import Any

from policyopt.problem.errors import ProblemError, unknown


def model_names() -> list[str]:
    """The names that `use` takes, sorted."""
    file_names = (entry.name for entry in files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in file_names if name.endswith(".toml"))


def model_tables(name: str) -> dict[str, Any]:
    """The contents of a catalogue model's file."""
    if name not in model_names():
        raise ProblemError(unknown("catalogue model", name, model_names()), "use")
    return tomllib.loads(files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8"))
