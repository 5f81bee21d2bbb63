"""The Pareto front between two costs."""
