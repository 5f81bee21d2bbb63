"""Problems and answers as HTML, for Jupyter. Every piece of text is escaped."""

from base64 import b64encode
from collections.abc import Mapping
from html import escape
from itertools import islice

from policyopt.io.printable import printable
from policyopt.problem.schema.record import Record
from policyopt.problem.words import exact
from policyopt.report.kind import FIGURE_FILE
from policyopt.report.kinds import kind_of
from policyopt.report.render.jupyter import LEFT_ALIGNED, notebook_html
from policyopt.results.result import Part, Result

_MOST_ENTRIES = 40


def html(value: object) -> str | None:
    """A problem, a part of one, or an answer as HTML. None for a piece of an answer, whose repr is enough."""
    if isinstance(value, Record):
        body = _entry(value.to_dict())
    elif isinstance(value, Result) or (isinstance(value, Part) and "kind" in type(value).model_fields):
        body = _answer(value)
    else:
        return None
    # Without these classes, Jupyter would typeset what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _answer(answer: Part) -> str:
    """An answer's document, then its figure."""
    kind = kind_of(type(answer))
    image = b64encode(kind.images(answer)[FIGURE_FILE]).decode()
    figure = f'<img alt="The figure" style="max-width:100%" src="data:image/png;base64,{image}">'
    return notebook_html(kind.text(answer)) + figure


def _entry(value: object) -> str:
    """A value of a problem file, with a table for each of its tables."""
    if isinstance(value, Mapping):
        rows = [
            f'<tr><th style="{LEFT_ALIGNED}">{_entry(key)}</th><td style="{LEFT_ALIGNED}">{_entry(item)}</td></tr>'
            for key, item in islice(value.items(), _MOST_ENTRIES)
        ]
        if len(value) > _MOST_ENTRIES:
            rows.append(f"<tr><td>and {len(value) - _MOST_ENTRIES} more</td></tr>")
        return f'<table style="margin:0">{"".join(rows)}</table>'
    if isinstance(value, list):
        items = [_entry(item) for item in value[:_MOST_ENTRIES]]
        if len(value) > _MOST_ENTRIES:
            items.append("…")
        return ", ".join(items)
    return escape(exact(value) if isinstance(value, float) else printable(str(value)))
