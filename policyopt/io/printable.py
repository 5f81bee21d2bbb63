"""Users' text, made fit to show."""

import re

# Control codes, line breaks, overrides of the direction of writing, and the stand-ins for undecodable bytes.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Text on one line, with nothing in it that a terminal would obey or that would reorder its neighbours."""
    return _CONTROL_CHARACTERS.sub(" ", text)
