"""Uncertainty: drawing samples, holding a chance constraint, and measuring a plan's risk on fresh samples."""
