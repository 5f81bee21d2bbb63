"""Direct collocation: a multi-phase Radau transcription of a simulated run, solved by IPOPT.

See Betts, Practical Methods for Optimal Control and Estimation Using Nonlinear Programming (2010), and Biegler,
Nonlinear Programming: Concepts, Algorithms, and Applications to Chemical Processes (2010). A solve takes these steps:

1. `phases` divides the run of the starting plan at every event. Their order stays fixed, and their times may move.
2. `mesh` divides each phase into intervals until the run satisfies the collocation equations. The run is also the
   initial guess, and gives every scale.
3. `transcription` writes the NLP from the symbolic functions in `elements`. A peak becomes an epigraph variable with a
   path constraint, which `interior_maxima` enforces between the nodes too.
4. `solver` runs IPOPT, simulates the plan that it found, and corrects the NLP until the two agree. If they do not, or a
   phase ends at a bound on its length, it begins again from step 1 with the new plan.

`multipliers` confirms the Lagrange multipliers of a finished optimum. The pieces of a control are given here:
`local/refinement.py` refines them.
"""
