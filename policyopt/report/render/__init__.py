"""The renderers of a `Document`: `terminal`, `plain` text, `html` for the briefing, and `jupyter`.

A renderer must show every type of block, and keep users' text as text: it passes each string through `printable`, and
escapes whatever its format would read as markup. `tests/report/test_document_contract.py` holds each to that.
"""
