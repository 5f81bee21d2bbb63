"""The best plan, or one plan held fixed, across a range of values."""
