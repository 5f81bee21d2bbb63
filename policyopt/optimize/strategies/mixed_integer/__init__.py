"""Mixed-integer controls: alert levels, dwell rules, and costs that count changes or active days.

A stretch is a run of time at one value. `dwell` states the rules that stretches obey, and `grid` turns a schedule into
a mode sequence. The `strategy` solves the `relaxation`, and `rounding` gives starts for `annealing`, which takes the
random `moves`. `polish` then solves for whatever is continuous.
"""
