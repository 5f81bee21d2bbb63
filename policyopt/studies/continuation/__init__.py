"""Numerical continuation: solving a family of problems, each from the optima of its neighbours.

A point is one problem of the family. A path visits the points in turn, and is cut into segments that can be solved
side by side. A branch is one local optimum, as it moves from point to point.

This is natural-parameter continuation with the previous solution as predictor; see Allgower and Georg, Numerical
Continuation Methods: An Introduction, 1990.
"""
