"""Simulators, which evaluate a plan."""
