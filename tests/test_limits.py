"""Past each limit, and on awkward or damaged problems: an answer or one clear line, within memory and time."""

import json
import random
import re

import pytest
from capped import run_commands

from policyopt.problem import limits

COSTS = '[costs]\nboth = "integral(infection) + 0.01 * integral(u^2)"\n'
CONTROL = "[policies.p]\ncontrols.u = { min = 0, max = 0.6, step = 10 }\n"
MEASURE = "[policies.p]\nmeasures.m = { set = { u = 0.5 }, %s }\n"
UNCERTAIN = "[uncertainty]\nparameters.beta = [0.2, 0.4]\n"


def problem(rest="", top="horizon = 40"):
    return f'{top}\n[model]\nuse = "sir"\n{rest}\n'


def lines(pattern, count):
    return "\n".join(pattern.format(n=n, next=n + 1) for n in range(count))


def run_cases(cases, folder):
    """Each case begins with its command and the text of its file."""
    commands = {}
    for number, (name, (command, text, *_)) in enumerate(cases.items()):
        (folder / f"{number}.toml").write_text(text)
        commands[name] = [*command.split(), f"{number}.toml"]
    return run_commands(commands, folder)


def past_the_limits():
    """A command and a file just past each limit in docs/problem-file.md, by the words that its error must hold."""
    times = list(range(limits.TIMES + 1))
    chain = 'definitions.d0 = "I"\n' + lines('definitions.d{next} = "sin(d{n})"', limits.DEFINITION_DEPTH + 1)
    files = {
        "5,000,000 bytes": problem("#" * limits.FILE_BYTES),
        "50000 characters": problem(f'definitions.x = "{"I+" * (limits.EXPRESSION_CHARACTERS // 2)}I"'),
        "nest 60 deep": problem(f'definitions.x = "{"sin(" * 61}I{")" * 61}"'),
        "more than 250 deep": problem(chain),
        "1000 compartments": problem(lines("compartments.X{n} = 0", limits.COMPARTMENTS - 2)),
        "50000 parameters": problem(lines("parameters.p{n} = 0", limits.NAMES)),
        "1,000 transfers": problem(lines('transfers.x{n} = {{ at = 1, to = "I", amount = 0 }}', limits.TRANSFERS + 1)),
        "1000000 at most": problem(top=f"horizon = {limits.RUN_LENGTH}\naftermath = 1"),
        "at least 1e-06": problem(top="horizon = 9e-7"),
        "100 policies": problem(lines("[policies.p{n}]\nmeasures.m.set.u = 0.5", limits.POLICIES + 1)),
        "200": problem("[policies.p]\n" + lines("choose.d{n} = [0, 1]", limits.DECISIONS + 1)),
        "100": problem("[policies.p]\n" + lines("measures.m{n}.set.u = 0.5", limits.MEASURES + 1)),
        "5000 steps": problem(CONTROL, f"horizon = {10 * limits.CONTROL_STEPS + 1}"),
        "100 levels": problem(f"[policies.p]\ncontrols.beta.levels = {times[: limits.LEVELS + 1]}"),
        "20,000 times": problem(f"parameters.beta = {{ times = {times}, values = {times} }}"),
        "20,000 times at most": problem(f"[policies.p]\ncontrols.u = {{ times = {times}, values = {times[1:]} }}"),
        "more than 5,000 times": problem(MEASURE % "every = 0.0159, duration = 0.01"),
        "100000 reviews": problem(MEASURE % 'when = "I >= 0.1", review = 0.00039'),
        "more than 100000 times": problem('flows.recovery = "I -> R: gamma * delayed(I, 0.00039)"'),
        "2 to 1,000,": problem(UNCERTAIN + "samples = 1001"),
        "20 to 100,000": problem(UNCERTAIN + "fresh_samples = 100001"),
        "200,000 rows": problem(f"[uncertainty]\ntable.beta = {[1] * (limits.SAMPLE_ROWS + 1)}"),
    }
    options = {
        "2 to 2500": "sweep --vary beta=0.1:0.5:2501",
        "2500 points": "sweep --vary beta=0.1:0.5:51 --vary gamma=0.1:0.2:50",
        "2 to 500": "frontier --points 501",
        "2 to 100,000": "stress --samples 100001",
        "2 to 100,": "analyze --map 101",
        "1 to 1,024": f"solve --jobs {limits.JOBS + 1}",
        "1 to 100,000": f"solve --trials {limits.TRIALS + 1}",
    }
    cases = {words: ("simulate", text) for words, text in files.items()}
    cases["at most 500 compartments"] = "solve", problem(lines("compartments.X{n} = 0", 498) + "\n" + COSTS + CONTROL)
    return cases | {words: (command, problem(COSTS + CONTROL + UNCERTAIN)) for words, command in options.items()}


def test_each_limit_is_named_in_one_line(tmp_path):
    exits = run_cases(past_the_limits(), tmp_path)
    wrong = {
        words: ending
        for words, ending in exits.items()
        if (ending.status, ending.out, ending.error.count("\n")) != (2, "", 1) or words not in ending.error
    }
    assert not wrong


def test_awkward_problems(tmp_path):
    free = COSTS + CONTROL
    weeks = 'horizon = 2020-05-10\nstart_date = 2020-03-01\ntime_unit = "week"'
    cases = {
        # I' = 5000 I^2 + 0.2 I from I = 1e-4 is infinite at log(1.4) / 0.2 = 1.68.
        "blows up": ("solve", problem(f'flows.x = "-> I: 5000 * I^2"\n{free}'), 2, r"flow x blows up .* time 1\.\d"),
        # 0.1 a day empties S, which starts at 0.9999 and loses few to infection, just before day 10.
        "drains": ("solve", problem(f'flows.x = "S -> R: 0.1"\n{free}'), 2, r"flow x drains S .* time 9\.99"),
        "divides by 0": ("solve", problem(f'flows.x = "S -> R: S * I / R"\n{free}'), 2, "flow x .* at time 0;"),
        "log of 0": ("simulate", problem('[costs]\nx = "integral(log(R))"'), 2, r"log\(R\)\) is not a finite"),
        "stops at once": ("solve", problem(free, 'horizon = 40\nstop_when = "I <= 1"'), 0, "stopped_at_once"),
        "no costs": ("solve", problem(CONTROL), 0, "no_costs"),
        "no freedom": ("solve", problem(free.replace("min = 0,", "min = 0.6,")), 0, "by 60% from day 0 to day 40"),
        "no length": ("simulate --json", problem(MEASURE % "start = 3, duration = 0"), 0, '"simulated"'),
        "no people": ("solve", problem(f"compartments = {{ S = 0, I = 0 }}\n{free}"), 0, r"total cost +0 +0\n"),
        "an instant": ("solve --json", problem(free, "horizon = 0.001"), 0, '"solved"'),
        # 15 March and 10 May are 2 and 10 weeks after 1 March.
        "weeks": ("simulate --json", problem(MEASURE % "start = 2020-03-15", weeks), 0, r'"on": 2\.0,\s+"off": 10\.0'),
        # The SIR peak for R0 = 3 is 1 - (1 + log(3 * 0.9999)) / 3 = 0.3005.
        "the longest run": (
            "simulate",
            problem(top=f"horizon = {limits.RUN_LENGTH}"),
            0,
            r"\(I\) +0\.3005",
        ),
        "a vast compartment": ("analyze", problem("compartments.Q = 1e200"), 0, "R0"),
    }
    exits = run_cases(cases, tmp_path)
    wrong = {
        name: ending
        for name, (*_, status, pattern) in cases.items()
        if (ending := exits[name]).status != status or not re.search(pattern, ending.error or ending.out)
    }
    assert not wrong


SOUND = """horizon = 40
aftermath = 10
[model]
parameters = { beta = 0.5, gamma = 0.25, u = 0, N = 1 }
compartments = { S = 0.99, I = 0.01, R = 0, Q = 0 }
flows.infection = "S -> I: beta * (1 - u) * S * I / N"
flows.recovery = "I -> R: gamma * I"
transfers.visit = { at = 5, to = "I", amount = 0.001 }
[costs]
both = "integral(infection) + 0.01 * integral(u^2)"
[constraints]
cap = "peak(I) <= 0.2"
[outputs]
ratio = "peak_time(I) / final(R)"
[policies.p]
"""
FIXED_PLANS = [
    "measures.m = { start = 3, duration = 10, every = 20, ramp = 2, set = { u = 0.5 } }",
    'measures.m = { when = "I >= 0.05", until = "I <= 0.02", lag = 1, min_on = 2, scale = { beta = 0.3 } }',
    'measures.m = { start = 3, duration = 10, isolate = { from = "S", to = "Q", amount = "0.3 * S" } }',
    "controls.u = { times = [0, 10, 20], values = [0.2, 0.5] }",
]
FREE_PLANS = ["controls.u = { min = 0, max = 0.6, step = 10 }", "controls.u = { levels = [0, 0.5], step = 10 }"]
NUMBERS = "0 0 -1 1 2 1e-300 1e-12 1e-3 1e3 1e12 1e200 1e308"
SHAPES = "log(#) sqrt(#) (1/#) exp(#) (-#) #^2 #^0.5 abs(#) delayed(#,2) where(#>0.1,1,0) (0*#) (#-t) (#/#)"


def mutate(text, rng):
    """Most mutants still read, so that the numerical code meets them."""
    if rng.random() < 0.55:
        spot = rng.choice(list(re.finditer(r"(?<![\w.])\d+(\.\d+)?(?![\w.])", text)))
        new = rng.choice(NUMBERS.split())
    else:
        spot = rng.choice(list(re.finditer(r'\b(S|I|R|N|u|beta|gamma|infection)\b(?! ?(=|->|:|"))', text)))
        new = rng.choice(SHAPES.split()).replace("#", rng.choice([spot[0], spot[0], "R", "t"]))
    return text[: spot.start()] + new + text[spot.end() :]


def mutant(seed):
    rng, command = random.Random(seed), {0: "solve", 1: "analyze"}.get(seed % 6, "simulate")
    text = SOUND + rng.choice(FREE_PLANS if command == "solve" else FIXED_PLANS)
    for _ in range(rng.randint(1, 3)):
        text = mutate(text, rng)
    return f"{command} --json", text


def test_damaged_problems_give_an_answer_or_one_line(tmp_path):
    exits = run_cases({seed: mutant(seed) for seed in range(26)}, tmp_path)
    for seed, (status, out, error) in exits.items():
        if out:
            assert not error, seed
            json.loads(out, parse_constant=pytest.fail)
        else:
            assert (status, error.count("\n")) == (2, 1), (seed, error)
    assert {0, 2} <= {ending.status for ending in exits.values()}
