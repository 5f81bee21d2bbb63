"""Checkpoints: the answers of finished tasks, stored so that an interrupted study can resume.

A checkpoint is an Optuna study and each answer is a trial of it, so one `--storage` file serves searches and studies
alike. The prefixes of the studies' names and the attributes of their trials are a stored format.
"""

import hashlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

from policyopt.io.study_storage import open_storage, quiet_optuna

if TYPE_CHECKING:
    from optuna.storages import RDBStorage

Answer = TypeVar("Answer")

_PREFIX = "checkpoint-"
_LEGACY_PREFIX = "points-"
"""Of the checkpoints of policyopt 0.1.0, whose keys held the versions of the libraries."""
_TASK, _ANSWER = "point", "answer"
"""The attributes of a trial: the name of a task, and its answer as text."""


class Checkpoint(Generic[Answer]):
    """The stored answers of one set of tasks.

    Args:
        storage: A file or a database URL.
        key: Text that holds everything that could change an answer. Another key starts afresh beside this one.
        dump: Writes an answer as text.
        load: Reads that text.
        legacy_key: Given any answer that 0.1.0 stored, as text, the key that the same installation would have given
            these tasks; None if that answer does not tell. If the storage has such a checkpoint, it is continued.
    """

    def __init__(
        self,
        storage: str | Path,
        key: str,
        dump: Callable[[Answer], str],
        load: Callable[[str], Answer],
        legacy_key: Callable[[str], str | None] | None = None,
    ) -> None:
        import optuna

        self._dump, self._load = dump, load
        name = _study_name(_PREFIX, key)
        with quiet_optuna():
            database = open_storage(storage)
            assert database is not None
            existing = optuna.get_all_study_names(database)
            if legacy_key and name not in existing:
                name = _find_legacy(database, existing, legacy_key) or name
            self._study = optuna.create_study(storage=database, study_name=name, load_if_exists=True)

    def read(self, tasks: Collection[str]) -> dict[str, Answer]:
        """The answers of those of these tasks that have finished."""
        entries = (trial.user_attrs for trial in self._study.get_trials(deepcopy=False))
        return {entry[_TASK]: self._load(entry[_ANSWER]) for entry in entries if entry.get(_TASK) in tasks}

    def write(self, task: str, answer: Answer) -> None:
        """Store the answer of a task."""
        from optuna.trial import create_trial

        with quiet_optuna():
            self._study.add_trial(create_trial(value=0.0, user_attrs={_TASK: task, _ANSWER: self._dump(answer)}))


def _study_name(prefix: str, key: str) -> str:
    return prefix + hashlib.sha256(key.encode()).hexdigest()[:12]


def _find_legacy(database: "RDBStorage", existing: list[str], legacy_key: Callable[[str], str | None]) -> str | None:
    """The name of the checkpoint that 0.1.0 made for these tasks. Of several, the fullest and then the latest."""
    legacy = {name: database.get_study_id_from_name(name) for name in existing if name.startswith(_LEGACY_PREFIX)}
    matches = set()
    for study_id in legacy.values():
        # One installation wrote a whole checkpoint, so its first answer that tells is enough.
        key = next(filter(None, map(legacy_key, _stored_answers(database, study_id))), None)
        if key is not None and _study_name(_LEGACY_PREFIX, key) in legacy:
            matches.add(_study_name(_LEGACY_PREFIX, key))
    return max(matches, key=lambda name: (database.get_n_trials(legacy[name]), legacy[name]), default=None)


def _stored_answers(database: "RDBStorage", study_id: int) -> Iterator[str]:
    """The answers in a checkpoint, as text. Each is fetched only when it is wanted."""
    number = 0
    while True:
        try:
            trial_id = database.get_trial_id_from_study_id_trial_number(study_id, number)
        except KeyError:
            return
        attributes = database.get_trial_user_attrs(trial_id)
        if _ANSWER in attributes:
            yield attributes[_ANSWER]
        number += 1
