"""The reference simulator: plain SciPy, and independent of the optimiser whose answers it checks."""

from policyopt.simulation.reference.simulation import replay

__all__ = ["replay"]
