"""Switching thresholds: policyopt against Optuna over `solve_ivp`."""

from statistics import geometric_mean

from harness import PROBLEMS, judge, measure, table

BEST_KNOWN = (("relay", 0.88674181), ("seirs_quarantine", 1.3565176))
"""Each problem, and the best objective that policyopt has reached on it."""
ERRORS, SEEDS, MOST_TRIALS = (1e-2, 1e-3, 1e-4), (0, 1), 1200

METHOD = f"""\
The policy is `thresholds`. The baseline is Optuna's default sampler, TPE, with the cap as a constraint, over
`solve_ivp` with events. It is told the best known objective, which is policyopt's, and stops within 1e-4 of it or after
{MOST_TRIALS:,} trials. The last three columns are its time to come within each error, over policyopt's whole time; the
target is 10 at 1e-4. A `>` marks an error that it never reached."""


def section() -> str:
    rows, leads = [], []
    for name, best_known in BEST_KNOWN:
        ours = measure(
            "policyopt", call="solve", problem=str(PROBLEMS / f"{name}.toml"), policy="thresholds", values={}
        )
        answers = {"policyopt": ours}
        for seed in SEEDS:
            answer = measure(
                "optuna", name=name, best_known=best_known, errors=ERRORS, seed=seed, most_trials=MOST_TRIALS
            )
            answers[f"Optuna, seed {seed}, {answer['trials']:,} trials"] = answer
            leads.append(answer["seconds"] / ours["seconds"])
        for label, answer in answers.items():
            errors = (f"{part:.1e}" if part else "0" for part in judge(name, "thresholds", {}, answer, best_known))
            ratios = [f"{seconds / ours['seconds']:.1f}" for seconds in answer.get("reached", ())]
            ratios += ["" if answer is ours else f"> {answer['seconds'] / ours['seconds']:.1f}"] * len(ERRORS)
            cost = f"{answer['seconds']:.2f}", f"{answer['megabytes']:.0f}"
            heading = f"`{name}`" if answer is ours else ""
            rows.append([heading, label, *errors, *cost, *ratios[: len(ERRORS)]])
    header = ["Problem", "Solver", "Error", "Violation", "Seconds", "MB", *(f"To {error:.0e}" for error in ERRORS)]
    mean = f"At 1e-4, the geometric mean of these ratios is at least {geometric_mean(leads):.0f}."
    return "\n\n".join(["## Thresholds", METHOD, table(header, rows), mean])
