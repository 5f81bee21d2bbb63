"""Continuation: solving a family of problems, each from the optima of its neighbours."""
