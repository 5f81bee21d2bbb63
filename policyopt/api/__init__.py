"""The public functions: one file for each command, and `answers` for what to do with an answer.

They share `keywords` (the signatures and help of common arguments), `no_effect` (warnings about options that cannot
matter) and `shared` (loading the problem, and Ctrl-C). Each imports its study only once its arguments are checked,
since that loads the solvers.
"""
