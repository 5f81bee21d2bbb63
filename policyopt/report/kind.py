"""What a kind of answer provides in order to be printed, drawn and saved."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from io import BytesIO
from typing import TYPE_CHECKING, Generic, TypeVar

from policyopt.io.result_file import RESULT_FILE

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import Figure

    from policyopt.report.document import Document

Answer = TypeVar("Answer")

FIGURE_FILE = "figure.png"
REPORT_FILE = "report.html"


@dataclass(frozen=True)
class Kind(Generic[Answer]):
    """How one kind of answer is shown and saved.

    A new kind is a package `report/NAME/` with a `KIND`, where NAME is the `kind` field of its answer. It gets the
    general briefing unless `briefing/page.py` lists one for it. `tests/report/answers.py` needs an example of it.
    """

    type: type[Answer]
    restore: Callable[[Answer], Answer]
    """A loaded answer with what its JSON leaves out, such as trajectories."""
    status: Callable[[Answer], str]
    """The answer's status, in the words of a result's `status`. It decides the exit status."""
    json: Callable[[Answer], str]
    text: Callable[[Answer], Document]
    """The answer in words and tables, for any renderer."""
    figure: Callable[[Answer], Figure]
    """Draws the answer. It imports Matplotlib when it is called, and no sooner."""
    tables: Mapping[str, Callable[[Answer], str | None]]
    """The text of each further file in an output folder, by its name; None where an answer has none."""
    saved_text: Callable[[Answer, Path], Document] | None = None
    """In place of `text` once the answer is in a folder, for a kind whose text speaks of its files."""

    @property
    def files(self) -> list[str]:
        """The names of the files in an output folder, known beforehand so that an unusable folder wastes no work."""
        return [RESULT_FILE, *self.tables, FIGURE_FILE, REPORT_FILE]

    def images(self, answer: Answer) -> dict[str, bytes]:
        """Each PNG file of an output folder, by its name. The briefing holds them all."""
        image = BytesIO()
        with warnings.catch_warnings():
            # Otherwise each letter of a title in a script that the font lacks has its own warning.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            self.figure(answer).savefig(image, format="png", dpi=150)
        return {FIGURE_FILE: image.getvalue()}

    def contents(self, answer: Answer) -> dict[str, bytes]:
        """Each file of an output folder, by its name."""
        # Not at the top: the briefing is built on the kinds.
        from policyopt.report.briefing.page import page

        images = self.images(answer)
        tables = {name: text.encode() for name, table in self.tables.items() if (text := table(answer))}
        briefing = page(answer, self.status(answer), self.text(answer), images.values())
        return {RESULT_FILE: self.json(answer).encode(), **tables, **images, REPORT_FILE: briefing.encode()}
