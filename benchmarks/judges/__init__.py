"""Solvers that judge policyopt's answers. They share no search code with it, and call it only to replay a plan."""
