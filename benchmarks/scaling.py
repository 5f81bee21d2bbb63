"""What ten times the horizon, the samples or the points of a sweep costs."""

from harness import PROBLEMS, measure, table

METHOD = """\
Each size is a first call in a fresh process. Ten times the size should cost at most 15 times the time and 10 times the
memory. Memory is the peak of the whole process."""


def solve(name, policy):
    problem = str(PROBLEMS / f"{name}.toml")
    return lambda horizon: {"call": "solve", "problem": problem, "policy": policy, "values": {"horizon": horizon}}


def stress(samples):
    plan = {"on": 0.05, "ratio": 0.5, "strength": 0.5}
    return {"call": "stress", "problem": "uncertain_feedback", "policy": "by_cases", "values": plan, "samples": samples}


def over_samples(samples):
    return {"call": "over_samples", "problem": "uncertain_feedback", "policy": "by_date", "samples": samples}


def sweep(points):
    vary = {"beta": f"0.45:0.55:{points}"}
    return {"call": "sweep", "problem": str(PROBLEMS / "lockdown_budget.toml"), "policy": "free", "vary": vary}


SERIES = (
    ("Horizon, `hospital_cap`", 365, solve("hospital_cap", "free")),
    ("Horizon, `relay`", 365, solve("relay", "thresholds")),
    ("Horizon, `delay_control`", 140, solve("delay_control", "weekly")),
    ("Samples, `stress` of `uncertain_feedback`", 1000, stress),
    ("Samples, `solve` of `uncertain_feedback`", 12, over_samples),
    ("Points, `sweep` of `lockdown_budget`", 4, sweep),
)


def section() -> str:
    rows = []
    for label, size, arguments in SERIES:
        small, large = (measure("policyopt", 120, **arguments(count)) for count in (size, 10 * size))
        cells = [small.get("failure") or large.get("failure"), "", "", ""]
        if not cells[0]:
            cells = [
                cell
                for key, form in (("seconds", ".1f"), ("megabytes", ".0f"))
                for cell in (f"{small[key]:{form}} and {large[key]:{form}}", f"{large[key] / small[key]:.1f}")
            ]
        rows.append([label, f"{size:,} and {10 * size:,}", *cells])
    return "\n\n".join(["## Scaling", METHOD, table(["What grows", "Sizes", "Seconds", "Ratio", "MB", "Ratio"], rows)])
