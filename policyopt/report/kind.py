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
    from rich.console import RenderableType

Answer = TypeVar("Answer")

FIGURE_FILE, REPORT_FILE = "figure.png", "report.html"


@dataclass(frozen=True)
class Kind(Generic[Answer]):
    type: type[Answer]
    restored: Callable[[Answer], Answer]
    """A loaded answer with what its JSON leaves out, such as trajectories."""
    status: Callable[[Answer], str]
    """As a result's `status`. It decides the exit status."""
    json: Callable[[Answer], str]
    text: Callable[[Answer], RenderableType]
    figure: Callable[[Answer], Figure]
    """Imports Matplotlib when it is called, and no sooner."""
    tables: Mapping[str, Callable[[Answer], str | None]]
    """The text of each further file in an output folder, by its name; None where an answer has none."""
    saved_text: Callable[[Answer, Path], RenderableType] | None = None
    """In place of `text` once the answer is in a folder, for a kind whose text speaks of its files."""

    @property
    def files(self) -> list[str]:
        """Known before the work starts, so that an unusable folder wastes none."""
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
        # Not at the top: the briefing is built on the kinds, and it loads Matplotlib.
        from policyopt.report.briefing.page import page

        images = self.images(answer)
        tables = {name: text.encode() for name, table in self.tables.items() if (text := table(answer))}
        briefing = page(answer, self.status(answer), self.text(answer), images)
        return {RESULT_FILE: self.json(answer).encode(), **tables, **images, REPORT_FILE: briefing.encode()}
