"""Results and their warnings."""
