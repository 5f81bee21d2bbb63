"""Mixed-integer controls: alert levels, dwell rules, and costs that count changes or active days.

A stretch is a run of time at one value. `dwell` states the rules that stretches obey, and `grid` turns a schedule into
a mode sequence. `regimes` finds where a `where` makes a control's effect jump.

The `strategy` runs `repeated_beams`. A `beam` search makes one `sweep` after another, which branches by the `automaton`
and thins out by `aggregation` on a `chart`, within a `corridor`. `polish` solves for whatever is continuous, and
`patterns` searches on among the polished plans, by the moves of `exchange`.

The strategy also solves the `relaxation`, and `rounding` gives starts for `annealing`, which takes the random `moves`.
"""
