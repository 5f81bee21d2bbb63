"""Local solvers, which improve one plan."""
