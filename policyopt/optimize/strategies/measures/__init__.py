"""Several measures in one policy: the starts and the moves that a search over bare decisions does not find.

`settings` reads a plan as the numbers of each measure, and finds the decisions that give other numbers. `moves` takes a
measure from where it does least to where it may help. `relaxation` solves for free-form levers in place of the dated
measures, and `rounding` turns that schedule back into measures.
"""
