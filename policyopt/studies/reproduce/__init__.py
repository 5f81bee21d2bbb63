"""The five papers redone with the simulators, and their policies set against optimised ones.

`delay`, `relay`, `seirs`, `sirdi` and `sis` each hold one paper's experiments, written with the tools of `experiment`.
An experiment's function name is shown to the user, in progress and in failures.
"""
