"""The solver: finding the best plan of one policy, and checking it.

`solve` is the way in. It selects one of the `strategies`, which searches globally and hands its best starts to the
`local` solvers; `postprocess` simplifies the plan; `verify` replays it; and `shadow_prices` and `uncertainty` add what
a constraint costs and how often it breaks. `nlp` builds the programs that IPOPT solves. If the search is cut
short, its answer is the `incumbent`: the best of the `allowed` plans that it met. `certificate` proves lower bounds.
"""
