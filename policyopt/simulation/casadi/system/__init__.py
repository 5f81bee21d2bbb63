"""A compiled problem as a hybrid system of CasADi expressions."""
