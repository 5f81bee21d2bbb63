"""What the best cost depends on: parameters, limits, and a late start."""
