"""The finished points of a study, kept so that an interrupted run can resume."""

import hashlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Generic, TypeVar

from policyopt.io.study_storage import open_storage, quiet_optuna

Answer = TypeVar("Answer")


class Checkpoint(Generic[Answer]):
    """Each point is a trial of an Optuna study, so one `--storage` file serves searches and studies alike.

    `question` must hold everything that could change an answer: a different one starts afresh beside the old.
    """

    def __init__(
        self, storage: str | Path, question: str, dump: Callable[[Answer], str], load: Callable[[str], Answer]
    ) -> None:
        import optuna

        self._dump, self._load = dump, load
        name = f"points-{hashlib.sha256(question.encode()).hexdigest()[:12]}"
        with quiet_optuna():
            self._study = optuna.create_study(storage=open_storage(storage), study_name=name, load_if_exists=True)

    def read(self, names: Collection[str]) -> dict[str, Answer]:
        notes = (trial.user_attrs for trial in self._study.get_trials(deepcopy=False))
        return {note["point"]: self._load(note["answer"]) for note in notes if note.get("point") in names}

    def write(self, name: str, answer: Answer) -> None:
        from optuna.trial import create_trial

        with quiet_optuna():
            self._study.add_trial(create_trial(value=0.0, user_attrs={"point": name, "answer": self._dump(answer)}))
