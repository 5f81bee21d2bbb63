"""A problem parsed and checked under one policy, as the simulators read it."""
