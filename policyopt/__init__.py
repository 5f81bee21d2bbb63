"""Verified optimal control and policy optimisation for epidemics."""
