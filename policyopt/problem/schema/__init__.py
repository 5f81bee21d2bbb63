"""The tables of a problem file, as the user states them."""
