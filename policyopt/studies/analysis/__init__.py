"""The study behind `analyze`: R0, critical values, equilibria and the long-run fate of a switching rule.

It applies the methods of `policyopt.analysis` to a problem, and adds what takes a simulation.

    study        `analyze`: computes each part, or records why it is left out
    analysis     the answer and its parts
    thresholds   R0, its elasticities, and the parameter values at which it is 1
    stability    equilibria with their types, and Hopf bifurcations
    runs         the outbreak with no policy, and R(t) along a run
    attractor    tells from a long run whether a rule leads to an equilibrium or a limit cycle
    fate         the fate of one rule, by the reference simulator
    fate_map     the fates over a grid of a rule's two thresholds, by the CasADi simulator
"""
