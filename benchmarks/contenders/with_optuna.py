"""The usual way to tune thresholds: Optuna's default sampler over `solve_ivp` with events."""

import optuna
from meter import cpu_seconds, report
from scipy.integrate import solve_ivp

RTOL = 1e-7


def relay(trial):
    """The cost of a trial of tests/problems/relay.toml, and its relative excess over the cap."""
    on, ratio = trial.suggest_float("on", 20, 1500, log=True), trial.suggest_float("ratio", 0.01, 0.9)
    N, mu, gamma = 5000, 0.01 / 365, 1 / 6

    def rates(_, y):
        infection = beta * y[0] * y[1] / N
        return [mu * (N - y[0]) - infection, infection - (gamma + mu) * y[1], infection]

    def peak_event(_, y):
        return beta * y[0] / N - gamma - mu

    def threshold(_, y):
        return ratio * on - y[1] if locked else y[1] - on

    peak_event.direction, threshold.direction, threshold.terminal = -1, 1, True
    t, y, locked, cost, peak = 0.0, [N - 1, 1, 0], False, 0.0, 0.0
    while t < 730:
        beta = 0.15 if locked else 0.5
        stop, events = (365, [peak_event, threshold]) if t < 365 else (730, [peak_event])
        part = solve_ivp(rates, (t, stop), y, events=events, rtol=RTOL, atol=RTOL)
        cost += locked * (0.002 * (part.t[-1] - t) + 0.01)
        t, y, locked = part.t[-1], part.y[:, -1], part.status == 1 and not locked
        peak = max(peak, y[1], *(top[1] for top in part.y_events[0]))
    return cost + y[2] / N, peak / 500 - 1


def seirs_quarantine(trial):
    """The cost of a trial of tests/problems/seirs_quarantine.toml, and -1 since it has no cap."""
    on, off = trial.suggest_float("on", 1e-5, 1e-3, log=True), trial.suggest_float("off", 1e-9, 1e-6, log=True)
    contact, gamma, alpha = trial.suggest_float("contact", 0.05, 0.15), 1 / 14, 0.2

    def rates(_, y):
        E, I, R, _ = y.tolist()
        infection = beta * (E + I) * (1 - E - I - R)
        return [infection - (alpha + gamma) * E, alpha * E - (alpha + gamma) * I, alpha * I - gamma * R, infection]

    def threshold(_, y):
        return off - alpha * y[0] if locked else alpha * y[0] - on

    threshold.direction, threshold.terminal = 1, True
    t, y, locked, cost = 0.0, [1e-5, 0, 0, 0], False, 0.0
    while t < 730:
        beta = contact if locked else 0.25
        part = solve_ivp(rates, (t, 730), y, events=threshold, rtol=RTOL, atol=RTOL * off)
        cost += locked * (0.02 * (0.25 - beta) * (part.t[-1] - t) + 0.02)
        t, y, locked = part.t[-1], part.y[:, -1], not locked
    return cost + 10 * y[3], -1.0


def search(name, best_known, errors, seed, most_trials):
    """Search until the last of the `errors` is reached. `reached` holds the seconds to each."""
    run = {"relay": relay, "seirs_quarantine": seirs_quarantine}[name]
    began, reached, best, decisions = cpu_seconds(), [], float("inf"), None
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    while len(reached) < len(errors) and (trial := study.ask()).number < most_trials:
        objective, excess = run(trial)
        trial.set_constraint("beds", excess)
        study.tell(trial, objective)
        if excess <= 0 and objective < best:
            best, decisions = objective, trial.params
            reached += [cpu_seconds() - began for error in errors[len(reached) :] if best <= best_known * (1 + error)]
    return {"decisions": decisions, "reached": reached, "trials": min(trial.number + 1, most_trials)}


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    report(search)
