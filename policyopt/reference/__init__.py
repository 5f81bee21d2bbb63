"""The reference simulator: plain SciPy, and independent of the optimiser whose answers it checks."""

from policyopt.reference.simulation import replay

__all__ = ["replay"]
