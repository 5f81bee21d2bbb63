"""Time and memory for 16 age groups with weekly controls over a year."""

import json

import numpy as np
from harness import measure, table

MOST_SECONDS = 300
AGES = np.arange(0, 80, 5)
WEEKLY = {"min": 0, "step": 7}
QUESTIONS = {
    "closures": {
        "costs": {
            "deaths": "integral(fatality * infection) / N * 1e4",
            "closures": "integral(0.3 * closed_school^2 + closed_work^2 + 0.5 * closed_community^2)",
        },
        "constraints": {"hospitals": "peak(beds) <= 0.0005 * N"},
        "policies": {
            "weekly": {
                "controls": {f"closed_{setting}": WEEKLY | {"max": 0.9} for setting in ("school", "work", "community")}
            }
        },
    },
    "vaccine": {
        "costs": {"deaths": "integral(fatality * infection)"},
        "constraints": {"stock": "integral(vaccination) <= 0.3 * N", "clinics": "peak(vaccination) <= 0.004 * N"},
        "policies": {"weekly": {"controls": {"v_each": WEEKLY | {"max": 0.05}}}},
    },
}


def synthetic_groups():
    """Made-up contact matrices and group sizes."""
    alike = np.exp(-np.abs(AGES[:, None] - AGES) / 8)
    pupils, workers = (AGES >= 5) & (AGES < 20), (AGES >= 20) & (AGES < 65)
    contacts = {
        "home": 0.5 * alike + 0.3 * np.exp(-(((np.abs(AGES[:, None] - AGES) - 30) / 8) ** 2)),
        "school": 3 * alike * np.outer(pupils, pupils),
        "work": 0.5 * np.outer(workers, workers),
        "community": 0.15 + 0.6 * alike,
    }
    return {"contacts": contacts, "population": 5e6 - 2e4 * AGES}


def problem(question):
    """The tables of the problem for one of `QUESTIONS`."""
    by_age = {"fatality": 10 ** (0.052 * AGES - 5.1), "severity": 10 ** (0.025 * AGES - 2.7)}
    model = {
        "use": "seir",
        "parameters": {"N": "population", "beta": 0.4, "gamma": 0.2, "sigma": 0.25, "v": 0},
        "flows": {"vaccination": "S -> R: v * S"},
        "definitions": {"beds": "severity * I"},
        "groups": {"bands": AGES, "reciprocal": True, "parameters": by_age, **synthetic_groups()},
    }
    return {"horizon": 364, "aftermath": 180, "model": model, **QUESTIONS[question]}


def section() -> str:
    rows = []
    for question in QUESTIONS:
        plain = json.loads(json.dumps(problem(question), default=np.ndarray.tolist))
        answer = measure("policyopt", MOST_SECONDS, call="solve", problem=plain, policy="weekly", values={})
        cost = (f"{answer[key]:.0f}" if key in answer else "" for key in ("seconds", "megabytes"))
        rows.append([question, answer.get("failure") or answer["status"], *cost])
    method = (
        "An SEIR model of 16 age groups with made-up contacts, and weekly controls over a year: three closures under\n"
        "a hospital cap, or a vaccination rate for each group under limits on stock and pace."
    )
    return "\n\n".join(["## Groups", method, table(["Question", "Status", "Seconds", "MB"], rows)])
