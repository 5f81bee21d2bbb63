"""Estimating a model's numbers from data."""
