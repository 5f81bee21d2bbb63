"""Global strategies, one for each structure of problem. `selection` holds the table, and `base` the interface.

controls         Free controls, by `coarse_solves` from `initial_guesses` and `global_starts`.
mixed_integer    Controls with levels, dwell rules or jumps in their cost.
decisions        Decisions alone: `global_search`, `evolution` and `measures`, each ending in a `descent`.
nested           Decisions that shape the problem itself.
sample_average   Any of these under uncertainty.
warm_start       A solve from the optima of a study's neighbouring points.
"""
