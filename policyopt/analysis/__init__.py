"""What a model does with its parameters held still: reproduction numbers, equilibria and their stability."""
