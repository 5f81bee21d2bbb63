"""Words, tables and figures from an answer.

Each kind of answer has a package whose `KIND` (see `kind.py`) builds a `Document`, a figure and CSV tables. `render/`
turns a document into terminal text or HTML, and `briefing/` rearranges it into `report.html`.
"""
