"""Nonlinear programs (NLPs) built from many copies of a few small functions. Nothing here knows of epidemics.

This is the partially separable form of Griewank and Toint, "On the unconstrained optimization of partially separable
functions" (1982). Every variable, and every output of every copy, has a *column*: a place in one long vector, the
*point*. The cost, the constraints and the inputs of later copies are all affine in that vector.

- `program`: the builder that callers use, and the calls to IPOPT.
- `affine`: arrays of affine expressions in the columns.
- `element`: a small function with its derivatives. `kinks` makes its maxima smooth.
- `assembly`: a finished program, which IPOPT is shown in one of two forms.
- `sparse`: the full-space form.
- `condensed`, `condensed_callbacks`: the reduced-space form, from which `state_elimination` has removed the states.
"""
