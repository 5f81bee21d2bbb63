"""An adaptive Runge-Kutta integrator with event location, written as one CasADi function."""
