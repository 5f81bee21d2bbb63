"""A document as plain text, for a file, a pipe or `describe`."""

from io import StringIO

from rich.console import Console, RenderableType

from policyopt.report.document import Document
from policyopt.report.render.terminal import renderable

_PAGE_WIDTH = 110


def plain_text(content: Document | RenderableType) -> str:
    """The terminal's layout at a fixed width, without colours or trailing spaces. It also takes a Rich object."""
    page = StringIO()
    console = Console(file=page, width=_PAGE_WIDTH, color_system=None, force_jupyter=False)
    console.print(renderable(content) if isinstance(content, Document) else content)
    return "\n".join(row.rstrip() for row in page.getvalue().splitlines())
