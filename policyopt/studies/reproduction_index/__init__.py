"""The reproduction index and the critical isolation share, from case counts.

`sources` finds the series, `case_counts` aligns them and finds their reporting faults, and `study` applies the
estimator to each window that no fault spoils.
"""
