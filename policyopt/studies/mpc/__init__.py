"""Model predictive control (MPC), which problem files call re-planning.

The plant is the model at its stated values. At each review the estimator fits the unknown parameters to the plant's
noisy counts, the controller optimises the rest of the run at those estimates, and the first part of that plan is
applied. The end of the run is fixed, so the receding horizon shrinks. See Rawlings, Mayne and Diehl, Model Predictive
Control: Theory, Computation, and Design, 2017.
"""
