"""Uncertainty: drawing samples, tuning a plan on many of them, and measuring its risk on fresh ones.

`tuning` checks each plan on many samples, and builds the next ensemble. A `requirement` says what a constraint
must do in that set, by `scenario_discarding` or as `tail_constraints`. `scenario_reduction` picks a few samples to
stand for many, and `extremes` looks for the worst case. `validation` and `risk` give the figures that are reported.
"""
