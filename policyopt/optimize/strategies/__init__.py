"""Global strategies, one for each structure of problem."""
