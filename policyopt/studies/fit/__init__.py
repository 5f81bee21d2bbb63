"""Maximum-likelihood estimation of a model's parameters, initial values and past decisions from data.

`study.fit` runs the steps below in order, and `answer` holds the classes that it returns.

What is fitted to what:
    unknowns            the quantities to estimate, their bounds, and the transformed coordinates of the search
    observed            the observation model: what a column is in the model's terms
    rows                a column of data on the problem's time axis
    curves              the model's prediction for each row, and its Jacobian
    loss                the Gaussian, Poisson and negative binomial likelihoods, as deviance residuals

Inference:
    search              multi-start nonlinear least squares
    diagnostics         warnings about the residuals, and about identifiability
    residual_model      heteroscedastic and autocorrelated errors, where the diagnostics find them
    profile_likelihood  confidence intervals, the sandwich estimator that widens them, and joint samples

The problem that a fit hands to `solve`:
    fitted_problem      the estimates, their samples, and the day from which to plan
    past_policy         the policy that was in force, written into the model
    feedback_levers     the same for a lever that was set from the state
    rewriting           helpers that rewrite a problem's expressions
"""
