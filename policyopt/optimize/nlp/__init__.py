"""Nonlinear programs made of many copies of a few small functions. Nothing here knows of epidemics."""
