"""Problems and answers as HTML, for Jupyter. Every piece of text is escaped."""

from base64 import b64encode
from collections.abc import Iterator, Mapping
from html import escape
from itertools import islice

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from policyopt.io.printable import printable
from policyopt.problem.schema.record import Record
from policyopt.problem.words import exact
from policyopt.report.kind import FIGURE_FILE
from policyopt.report.kinds import kind_of
from policyopt.report.terminal import plain_text
from policyopt.results.result import Part, Result

_MOST_ENTRIES = 40
_LEFT = "text-align:left;vertical-align:top;white-space:pre-wrap"


def html(shown: object) -> str | None:
    """None for a piece of an answer, whose repr is enough."""
    if isinstance(shown, Record):
        body = _entry(shown.to_dict())
    elif isinstance(shown, Result) or (isinstance(shown, Part) and "kind" in type(shown).model_fields):
        body = _answer(shown)
    else:
        return None
    # Without these classes, Jupyter would typeset what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _answer(answer: Part) -> str:
    kind = kind_of(type(answer))
    image = b64encode(kind.images(answer)[FIGURE_FILE]).decode()
    return (
        f'{_text(kind.text(answer))}<img alt="The figure" style="max-width:100%" src="data:image/png;base64,{image}">'
    )


def _text(part: RenderableType) -> str:
    if isinstance(part, Group):
        return "".join(map(_text, part.renderables))
    if isinstance(part, Padding):
        return f'<div style="margin-left:1.2em">{_text(part.renderable)}</div>'
    if isinstance(part, Table):
        return f"<table>{''.join(_rows(part))}</table>"
    if isinstance(part, Text | str):
        return f'<div style="white-space:pre-wrap">{_styled(part) or "&nbsp;"}</div>'
    return f"<pre>{escape(plain_text(part))}</pre>"


def _styled(part: RenderableType) -> str:
    if not isinstance(part, Text | str):
        return _text(part)
    words, style = escape(str(part)), str(getattr(part, "style", ""))
    if "red" in style or "yellow" in style:
        words = f'<span style="color:#D55E00">{words}</span>'
    return f"<b>{words}</b>" if "bold" in style else words


def _rows(table: Table) -> Iterator[str]:
    columns = [[column.header, *column.cells] for column in table.columns]
    sides = [_LEFT if column.justify == "left" else "text-align:right" for column in table.columns]
    for index, row in enumerate(zip(*columns, strict=True)):
        tag = "td" if index else "th"
        cells = (f'<{tag} style="{side}">{_styled(cell)}</{tag}>' for cell, side in zip(row, sides, strict=True))
        yield f"<tr>{''.join(cells)}</tr>"


def _entry(value: object) -> str:
    """A value of a problem file, with a table for each of its tables."""
    if isinstance(value, Mapping):
        rows = [
            f'<tr><th style="{_LEFT}">{_entry(key)}</th><td style="{_LEFT}">{_entry(own)}</td></tr>'
            for key, own in islice(value.items(), _MOST_ENTRIES)
        ]
        more = f"<tr><td>and {len(value) - len(rows)} more</td></tr>" * (len(value) > len(rows))
        return f'<table style="margin:0">{"".join(rows)}{more}</table>'
    if isinstance(value, list):
        return ", ".join(map(_entry, value[:_MOST_ENTRIES])) + ", …" * (len(value) > _MOST_ENTRIES)
    return escape(exact(value) if isinstance(value, float) else printable(str(value)))
