"""Finding the best plan of one policy, and checking it."""
