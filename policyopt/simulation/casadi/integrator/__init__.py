"""An adaptive Runge-Kutta integrator for hybrid systems with delays, written as one CasADi function.

That function, the hybrid step, maps the integrator's state to the next one. It has no branches, so CasADi can
differentiate it and generate C from it. Differentiating the steps themselves gives the exact derivatives of the
computed run, event times included (internal numerical differentiation: Bock, "Numerical treatment of inverse problems
in chemical reaction kinetics", 1981).

How a run unfolds (docs/timing.md has the rules):

1. `driver` sets the initial state, and applies the hybrid step in batches until the status says that the run is over.
2. If an event is due, a hybrid step makes one transition of the event iteration, and time stands still.
3. Otherwise it attempts one Dormand-Prince step, which ends at the next time event or before. The step is rejected
   if its error is too large, or if it passed a state event or a kink, and the next attempt is shorter.
4. An accepted step updates the accumulators of the totals, and leaves a record for the trace and the delays.
5. Between batches, the driver hands the delays the past steps that they will read next.
6. At the end, the accumulators give the totals, and those the objective and the constraints. A `peak_time` takes a
   second pass.

The hybrid step, as expressions:

    hybrid_step       Joins the two kinds of step into one function. Start here.
    step_inputs       Its symbolic inputs: state, settings and data.
    event_iteration   The discrete transitions at one instant.
    adaptive_step     One attempted step: its length, its error and the step-size control.
    dormand_prince    The Runge-Kutta formulae.
    event_location    State events, kinks and maxima inside a step.
    accumulators      The running totals, with `peak_time` for the time of a maximum.
    history           Delayed terms, interpolated from past steps.
    fixed_sojourn     Compartments that are left a fixed time after entry, kept accurate as they empty.

Running it, on numbers:

    driver            The loop of a run, with or without derivatives.
    step_batch        Many hybrid steps in one call.
    codegen           The same as machine code, by the `c_compiler`.
    many_runs         Many runs at once, as the rows of an array.
    simd_codegen      The same as machine code, four runs at a time.
    tangent_runs      One run's derivatives in many directions, as many runs.

Arrays of numbers have layers: layer 0 holds the values, and each further layer their derivatives in one direction.
"""
