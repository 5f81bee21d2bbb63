"""A compiled problem as a hybrid system of CasADi expressions.

A hybrid system has continuous states, which follow differential equations, and a discrete mode, which changes at
events (Henzinger, "The theory of hybrid automata", 1996). Here the states are the compartments. The mode holds which
measures are on, their counters and timers, and the branch that each `where` takes. A time event happens at a time
that the mode fixes in advance, and a state event when a function of the states crosses zero.

This package only states the system. `../integrator` runs it, and direct collocation transcribes it. The rules that
both follow are in docs/timing.md.

    hybrid_system   `HybridSystem`, which gathers all of the below, and its cache. Start here.
    symbols         The system's symbols, and the register of its events and kinks.
    name_resolver   What a name stands for: before time 0, at base, or under the policy.
    measures        Each measure as a state machine, and its conditions as guards.
    totals          The table that reduces each total to an accumulator.
    objective       The objective and the constraints as functions of the totals.
    translate       From expression trees to CasADi expressions.
    symbol_vector   Vectors of named symbols, and branch-free logic on them.

A system is built by translating its expressions. Translation registers in `Symbols` every mode variable, event and
kink that it meets, so that register is complete only once its constructor has returned.

CasADi's expressions have no branches. A truth is therefore an expression that is 0 or 1: `1 - a` is "not a", and
`a * value` is the value where `a` holds.
"""
