"""A lower bound on the cost of every plan of stepped levels, for a model with at most two essential states.

docs/method.md states what the bound assumes. The modules, each built on those below it:

    certify           The way in: which problems have a bound, and what is said about it.
    branch_and_bound  Follows every schedule that the cell bound cannot rule out.
    cell_bound        A bound on the cost still to come, by dynamic programming over the images of cells.
    lattice           The cells, and the range of a function over each.
    flow              Integrates many states at once over one stage.
    reduction         The model in its essential states.
    floors            A crude bound on the cost still to come, by interval arithmetic.
    stages            The run cut where a control may change, with the dwell rules as an automaton.
    goals             The objective and the constraints as weighted sums of totals.
    array_function    A CasADi function evaluated on NumPy arrays.
    base              The budget of work, and the reason why there is no bound.
"""
