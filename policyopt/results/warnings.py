"""The registry of warning codes, each with its meaning."""

from enum import StrEnum
from typing import Self


class Code(StrEnum):
    """The code of a warning or a note that an answer can carry. It equals its name in lower case.

    `Notice.code` is a plain string, so that an answer saved with a code that is not listed here still loads.

    Attributes:
        meaning: What the code says about an answer, in one line.
    """

    meaning: str

    def __new__(cls, value: str, meaning: str = "") -> Self:
        member = str.__new__(cls, value)
        member._value_ = value
        member.meaning = meaning
        return member

    # What was asked
    LEFT_OUT = "left_out", "Part of the input, such as a cost, a parameter or some rows, is not in the figures."
    NO_COSTS = "no_costs", "There is nothing to minimise, so the plan is only one that meets the constraints."
    NO_EFFECT = "no_effect", "An option cannot affect this run."
    NOMINAL = "nominal", "The problem states uncertainty, but some or all of these figures use the nominal values."
    NOT_FITTED = "not_fitted", "The problem has a [fit] table, but this run uses the values as stated."

    # Simulation
    GRAZING = "grazing", "The run only just reaches or misses a threshold, so a tiny change could alter its course."
    NEGATIVE = "negative", "A compartment given by an equation goes below zero."
    NEVER_STOPPED = "never_stopped", "stop_when was never true, so the run went on to its end."
    REBOUND = "rebound", "The epidemic comes back after the period that is counted."
    STOPPED_AT_ONCE = "stopped_at_once", "stop_when was true at the start, so nothing was run."

    # Optimisation
    AT_BOUND = "at_bound", "A decision lies at an end of its range; a wider range may do better."
    CHATTERING = "chattering", "Ever faster switching between levels would keep lowering the cost."
    LOCAL_OPTIMA = "local_optima", "Few of the searches reached the best cost, so a better plan may exist."
    MESH_CAP = "mesh_cap", "Mesh refinement reached its limit before it reached the tolerance."
    NO_BOUND = "no_bound", "A lower bound was asked for, but none can be given."
    NOT_CONVERGED = "not_converged", "The search was cut short before it converged."
    OVERDRAWN = "overdrawn", "Every plan tried isolates more people than there are."
    PROVED_INFEASIBLE = "proved_infeasible", "Branch and bound has shown that no plan meets the constraints."
    SENSITIVE = "sensitive", "A change of 1% in a decision raises the cost sharply."
    TIME_LIMIT = "time_limit", "The time limit or Ctrl-C cut the search short, so a better plan may well exist."

    # Verification
    CHECK_FAILED = "check_failed", "The reference simulator does not confirm the optimiser's figures."
    REJECTED = "rejected", "A cheaper plan failed its replay, so this is the next best."

    # Uncertainty
    CHANCE_BROKEN = "chance_broken", "A constraint breaks more often than is allowed, beyond sampling error."
    CHANCE_UNCLEAR = "chance_unclear", "A constraint breaks more often than is allowed, but within sampling error."
    COARSE_SCHEDULE = "coarse_schedule", "Under uncertainty, a control without a step changes only on a coarse grid."
    NEGATIVE_SAMPLES = "negative_samples", "A positive parameter is negative in some samples."
    SAFEST_FOUND = "safest_found", "No plan held in enough of the search's samples, though this one does in the fresh."
    SHORT_TABLE = "short_table", "A table of samples is so short that no row is held back for validation."
    UNRUNNABLE = "unrunnable", "Some samples cannot be run, and count as breaking every constraint."

    # Re-planning, frontiers and the papers
    FAILED = "failed", "Part of the reproduction of a paper could not be computed or verified."
    NEVER_FITTED = "never_fitted", "The re-planner saw too few counts above 0, and kept its first guesses."
    NO_FRONT = "no_front", "No plan found for a policy meets the constraints, so it has no front."
    ONE_RUN = "one_run", "A re-planned result rests on one draw of the observation noise."

    # Reading a table
    ASSUMED = "assumed", "The input can be read in more than one way, and the message says which was taken."
    CORRECTION = "correction", "A running total falls, so earlier counts were corrected."
    GAP = "gap", "A series has no value at some times."
    NEVER_REPORTED = "never_reported", "A series is 0 throughout, so it seems never to have been reported."
    SKIPPED = "skipped", "Some lines were taken for titles, totals or remarks."
    STOPPED = "stopped", "A series stops being reported before the table ends."
    SUMMED = "summed", "Several series were added up."

    # The data of a fit
    BEFORE_START = "before_start", "Rows before time 0 were left out."
    NEGATIVE_COUNTS = "negative_counts", "Rows with a negative count were left out."
    NOT_COUNTS = "not_counts", "The loss is for counts, but a series is not in whole numbers."
    RUNNING_TOTAL = "running_total", "A series read as each period's counts never falls, so it may be a running total."

    # The estimates of a fit
    ANOTHER_FIT = "another_fit", "Other values fit about as well, and the intervals leave them out."
    NOT_IDENTIFIABLE = "not_identifiable", "Some estimates can move, alone or together, without changing the fit."
    ON_BOUND = "on_bound", "An estimate lies at an end of its range."
    POOR_FIT = "poor_fit", "The model explains too little of a series to plan on."

    # The residuals of a fit
    AUTOCORRELATED = "autocorrelated", "The residuals are autocorrelated, so the rows tell less than their number."
    CUMULATIVE = "cumulative", "The errors of a running total pile up, so the intervals are too narrow."
    OVERDISPERSED = "overdispersed", "The counts vary more than Poisson counts would."
    UNEVEN_NOISE = "uneven_noise", "The residuals grow with the series, which least squares does not allow for."

    # The fitted problem
    FEW_SAMPLES = "few_samples", "Fewer joint samples than were asked for could be made to fit the data."
    NO_FITTED_PROBLEM = "no_fitted_problem", "The past policy cannot be written into the model."
    NO_FUTURE = "no_future", "The data reach the horizon, so there is no time left to plan for."
    WRITTEN_OUT = "written_out", "The fitted problem has each group written out, in place of [model.groups]."

    # The reproduction index
    FEW_RECOVERIES = "few_recoveries", "Recoveries lag behind cases, so the index overstates the spread."
    INCONSISTENT = "inconsistent", "There are more recovered and dead than confirmed cases."
    STALLED = "stalled", "The count of recovered cases stays the same for so long that it was not being reported."
