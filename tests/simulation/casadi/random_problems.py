"""Random models under random policies, each fixed by its seed."""

import random

from simulation.casadi.simulators import problem_for

HORIZON = 120


class Sampler(random.Random):
    """A random generator of the numbers and keys of a problem file."""

    def number(self, low, high):
        return float(f"{self.uniform(low, high):.4g}")

    def time(self, low=0, high=HORIZON):
        """Often a round number, so that events coincide."""
        return self.choice([self.number(low, high), min(max(10 * round(self.uniform(low, high) / 10), low), high)])

    def sometimes(self, chance, **keys):
        """The keys with this probability, and otherwise none."""
        return keys if self.random() < chance else {}


def random_model(draw):
    """An SIR model with a random structure, population, seed and modulation of its transmission."""
    people = draw.choice([1, 1, 5000, 1e8])
    parameters = {"N": people, "beta": draw.number(0.3, 0.6), "gamma": draw.number(0.08, 0.2), "u": 0, "v": 1}
    parameters |= draw.sometimes(0.2, v={"times": [0, draw.time(10, 50), draw.time(60)], "values": [1, 0.7, 1.2]})
    seed = people * draw.choice([1e-9, 1e-5, 1e-3, 1e-2])
    compartments = {"S": people - seed, "I": seed, "R": 0, "Q": 0}
    modulation = draw.choice(
        [
            *["1"] * 3,
            "(1 + 0.3 * sin(t / 5))",
            f"where(t > {draw.time()}, 0.7, 1)",
            "where(R > 0.2 * N, 0.8, 1)",
            "max(0.6, 1 - 9 * I / N)",
            "min(1, 0.5 + abs(t - 40) / 50)",
            f"(1 - 0.5 * delayed(I, {draw.number(2, 9)}) / N)",
        ]
    )
    flows = {"infection": f"S -> I: beta * v * (1 - u) * {modulation} * S * I / N", "recovery": "I -> R: gamma * I"}
    model = {"parameters": parameters, "compartments": compartments, "flows": flows, "transfers": {}}
    illness, immunity = draw.time(6, 12), draw.number(15, 50)
    match draw.choice(["plain", "waning", "latent", "delay", "nested", "cohort", "equations"]):
        case "waning":
            flows["waning"] = "R -> S: 0.02 * R"
        case "latent":
            compartments["E"] = 0
            flows["infection"] = flows["infection"].replace("-> I", "-> E")
            flows["onset"] = f"E -> I: {draw.choice([0.3, 3, 30])} * E"
        case "equations":
            model["definitions"] = {name: flow.split(": ")[1] for name, flow in model.pop("flows").items()}
            model["equations"] = {"S": "-infection", "I": "infection - recovery", "R": "recovery"}
        case "delay" | "nested" | "cohort" as kind:
            flows["recovery"] = f"I -> R: delayed(infection, {illness})"
            waning = (
                f"delayed(recovery, {immunity})" if kind == "nested" else f"delayed(infection, {illness + immunity})"
            )
            flows["waning"] = f"R -> S: {waning}"
            if kind == "cohort":
                model["transfers"]["first"] = {"at": illness, "from": "I", "to": "R", "amount": seed}
    if draw.random() < 0.2:
        amount = draw.choice(["0.1 * S", "0.1 * S", "u * S", "0.6 * N", "0.1 * (S - 0.5 * N)"])
        model["transfers"]["doses"] = {"at": draw.time(), "from": "S", "to": "R", "amount": amount}
    if draw.random() < 0.15:
        compartments["X"] = 1
        model.setdefault("equations", {})["X"] = draw.choice(["I / N - 0.1 * X", "u - 0.05", "X^2 * I / N"])
    return model


def random_condition(draw, level, *, rising):
    """A condition that comes true as prevalence rises, or falls, to about this level."""
    sign, crossing = (">=", "rises") if rising else ("<=", "falls")
    plain = f"I {sign} {level} * N"
    return draw.choice(
        [
            *[plain] * 3,
            f"{crossing}(I, {level} * N)",
            f"infection {sign} {level / 5} * N",
            f"I {sign} {level} * N * 0.9^nth",
            f"{plain} and t >= {draw.time()}",
            f"{plain} or R >= {draw.number(0.3, 0.9)} * N and t <= 90",
            f"{plain} and rate(I) {sign} 1e-4 * N",
            f"delayed(I, 3) {sign} {level} * N",
            plain if rising else f"{plain} or elapsed >= {draw.time(5, 30)}",
        ]
    )


def random_measure(draw, to):
    """A triggered or scheduled measure. If it isolates, it does so into the compartment `to`."""
    strength, level = draw.number(0.2, 0.9), float(f"{10 ** draw.uniform(-3, -1):.3g}")
    measure = draw.choice(
        [
            {"set": {"u": strength}},
            {"set": {"u": strength}},
            {"set": {"u": f"{strength} * exp(-elapsed / 30) / nth"}},
            {"set": {"beta": f"beta * {strength}", "u": "min(0.5, 4 * I / N)"}},
            {"scale": {"v": strength}},
            {"isolate": {"from": "S", "to": to, "amount": f"{strength} * {draw.choice('SSN')}"}},
        ]
    )
    if draw.random() < 0.65:
        measure["when"] = random_condition(draw, level, rising=True)
        measure |= draw.sometimes(0.8, until=random_condition(draw, level * draw.number(0.1, 0.8), rising=False))
        measure |= draw.sometimes(0.25, lag=draw.time(0, 10)) | draw.sometimes(0.25, min_off=draw.time(1, 20))
        if not any(word in str(measure) for word in ("rises", "falls")):
            measure |= draw.sometimes(0.25, review=draw.choice([7, 10, 2.5]))
        if "until" in measure:
            measure |= draw.sometimes(0.4, min_on=draw.time(1, 20))
    else:
        measure |= draw.sometimes(0.5, every=draw.time(10, 40))
    measure |= draw.sometimes(0.4, start=draw.time(0, 60)) | draw.sometimes(0.5, duration=draw.time(2, 30))
    if "when" in measure or "every" in measure:
        measure |= draw.sometimes(0.3, rounds=draw.randrange(5))
    if "isolate" not in measure:
        shape = draw.choice(["cubic", "cosine", "linear", "mean"])
        measure |= draw.sometimes(0.25, ramp=draw.time(1, 15), ramp_shape=shape)
    return measure | (draw.sometimes(0.3, priority=draw.randrange(3)) if "set" in measure else {})


def random_statement(seed):
    """The model, the totals and the other keys of a problem."""
    draw = Sampler(seed)
    model = random_model(draw)
    measures = {f"m{place}": random_measure(draw, f"Q{place}") for place in range(draw.choice([0, 1, 1, 2, 2, 3]))}
    model["compartments"] |= {measure["isolate"]["to"]: 0 for measure in measures.values() if "isolate" in measure}
    totals = ["integral(infection)", "peak(I)", "final(S)"]
    extras = ["peak_time(I)", "lowest(I)", "peak(infection)", "lowest(rate(I))", "final(u * I)", "peak_time(u)"]
    extras += ["integral(u^2)", "integral(max(I / N - 0.02, 0))", "peak(min(I, 0.2 * S))", "peak_time(R)"]
    extras += ["days_active(u)", "changes(u)", "changes(v)", "integral(where(I > 0.01 * N, 1, 0))"]
    extras += [f"{total}({name})" for name in measures for total in ("days_on", "rounds")]
    keys = {"measures": measures, **draw.sometimes(0.4, aftermath=draw.time(10, 60))}
    keys |= draw.sometimes(0.15, stop_when=draw.choice(["R >= 0.4 * N", "falls(I, 0.002 * N)", "t >= 70"]))
    times, values = [draw.time(0, 20), draw.time(30, 60), draw.time(70, 130)], [draw.number(0, 0.5), 0.3]
    if draw.random() < 0.15:
        keys["choose"] = {"day": [times[1], times[1] + 5], "share": [values[0], 1]}
        keys["controls"] = {"u": {"times": [times[0], "day", times[2]], "values": ["share", 0.3]}}
    else:
        keys |= draw.sometimes(0.25, controls={"u": {"times": times, "values": values}})
    return model, totals + draw.sample(extras, 4), keys


def random_problem(seed):
    model, totals, keys = random_statement(seed)
    return problem_for(model, HORIZON, *totals, **keys)
