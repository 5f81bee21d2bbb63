"""Paths as users type them."""

import os
from pathlib import Path


def user_path(given: str | os.PathLike[str]) -> Path:
    """The path that a user means.

    A leading ~ is a home folder where there is one. Otherwise it is part of the name, as in ~cases.csv.
    """
    try:
        return Path(given).expanduser()
    except (RuntimeError, ValueError):
        return Path(given)
