"""A model as an autonomous dynamical system: reproduction numbers, equilibria and their stability.

Parameters are held constant and no policy acts. `studies.analysis` turns these methods into the answer of `analyze`.

    vector_field      the right-hand side and its Jacobian, as functions of the state and the parameters
    new_infections    the split of the infected compartments' rates into new infections and transitions
    next_generation   the next-generation matrix, and R0 as its spectral radius
    equilibria        disease-free and endemic equilibria, within the model's conservation laws
    stability         eigenvalues or characteristic roots, the type of an equilibrium, and the early growth rate
    critical          derivatives and roots along one parameter, for elasticities and bifurcation points
"""
