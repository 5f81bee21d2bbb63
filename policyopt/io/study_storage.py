"""The database in which searches and studies are kept, through Optuna."""

import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from policyopt.problem.errors import ProblemError
from policyopt.problem.paths import user_path

if TYPE_CHECKING:
    import optuna

_SQLITE = b"SQLite format 3\0"


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """Silence Optuna, and turn a failure of its database into a ProblemError."""
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            warnings.filterwarnings("ignore", "Constraints have been set")
            yield
    except Exception as error:
        if cause := _database_fault(error):
            raise ProblemError(
                f"cannot write the study: {cause}; mend that, and repeat the command to resume", "storage"
            ) from None
        raise
    finally:
        optuna.logging.set_verbosity(verbosity)


def _database_fault(error: BaseException | None) -> BaseException | None:
    """SQLite's own error, which SQLAlchemy and then Optuna wrap in theirs."""
    while error is not None and not isinstance(error, sqlite3.Error):
        error = error.__cause__
    return error


def check_storage(place: str | Path | None) -> None:
    """Refuse a place that cannot keep a study, before any work is done."""
    if place is not None:
        with quiet_optuna():
            open_storage(place)


def open_storage(place: str | Path | None) -> "optuna.storages.RDBStorage | None":
    """The storage at a path or a database URL."""
    import optuna

    if place is None:
        return None
    try:
        return optuna.storages.RDBStorage(str(place) if "://" in str(place) else _file_url(Path(place)))
    except Exception as error:  # SQLAlchemy, its drivers and Alembic share no base class
        cause = getattr(error, "orig", error)
        raise ProblemError(f"cannot keep a study in {place}: {cause}", "storage") from None


def _file_url(given: Path) -> str:
    """The URL of a file that is safe to use. SQLite would write over a tiny file, and Optuna into any database."""
    path = user_path(given).resolve()
    if path.is_dir():
        raise ValueError("it is a folder; name a file in it, such as study.db")
    if not path.parent.is_dir():
        raise ValueError(f"there is no folder {path.parent}; make it first")
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if file.read(len(_SQLITE)) != _SQLITE:
                raise ValueError("this file is not a database; choose a new name")
        with closing(sqlite3.connect(path)) as database:
            tables = database.execute("SELECT 1 FROM sqlite_master").fetchall()
            columns = [column[1] for column in database.execute("PRAGMA table_info(studies)")]
        if tables and "study_name" not in columns:
            raise ValueError("this database holds something other than Optuna studies; choose a new name")
    if set("?%") & set(str(path)):
        # As a URI, a name may hold any character.
        return f"sqlite:///file:{quote(quote(path.as_posix()))}?uri=true"
    return f"sqlite:///{path}"
