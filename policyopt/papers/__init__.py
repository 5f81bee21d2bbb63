"""The five papers' closed forms and approximations, in each paper's own letters, with misprints corrected.

They share no code with the simulators, so they serve to check them. docs/models/ lists the corrections.
"""
