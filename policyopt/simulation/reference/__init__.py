"""The reference simulator: a hybrid-system simulator in plain SciPy, which checks the optimiser's answers.

It shares no code with the CasADi simulator. Both follow docs/timing.md.

A run alternates between event iterations, each at one instant, and segments of smooth integration. A segment ends at
a time event, which is known in advance, or at a state event: a threshold is crossed, or a kink (`where`, `min`, `max`,
`abs`) changes branch. Each segment is covered by panels, on which every quantity is a Chebyshev interpolant.

    simulation      `replay`: the main loop, time events and the event iteration
    system          a compiled problem and a plan, translated into an expression graph
    graph, layers   the expression graph and its evaluation, scalar or vectorised
    state           the time, the continuous state and the discrete state
    measures        the switching logic of a measure
    conditions      `when`, `until` and `stop_when`, as thresholds with event indicators
    integration     the integration of one segment, and its subdivision into panels
    stepper         single steps by DOP853 or Radau, with stiffness detection
    panels          Chebyshev interpolation
    state_events    event location, and the detection of grazing
    history         the past that delays read, and propagated discontinuities
    fixed_sojourn   compartments that are left a fixed time after entry
    monitor         checks that end a run with an error or add a warning
    totals          `IMPLEMENTATIONS`: how each total is computed
    sampling        the trajectory for figures and tables
"""

from policyopt.simulation.reference.simulation import replay

__all__ = ["replay"]
