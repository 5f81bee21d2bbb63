"""The CasADi simulator: a hybrid system, and the integrator that runs it."""
