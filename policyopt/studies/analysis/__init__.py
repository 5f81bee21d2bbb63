"""R0, equilibria, critical values and the fate of a switching rule."""
