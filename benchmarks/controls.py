"""Free controls: policyopt against rockit, yapss and GEKKO."""

from concurrent.futures import ThreadPoolExecutor
from statistics import geometric_mean
from typing import Any, NamedTuple

from harness import PEERS, PROBLEMS, Verdict, judged, measured, shortfall, table, version_of

MESHES = (25, 50, 100, 200, 400)
MOST_SECONDS = 10
STRICT, LOOSE = (1e-4, 1e-6), (1e-3, 1e-3)
CASES = (
    ("flatten", {}, 2.33806311),
    ("hospital_cap", {"I0": 1e-3}, 1.2885009),
    ("hospital_cap", {"I0": 1e-6}, 1.2885377),
    ("hospital_cap", {"I0": 1e-8}, 1.2883415),
    ("lockdown_budget", {}, 0.59490252),
    ("tuberculosis", {}, 5152.0731),
    ("rebound", {}, 0.34155085),
)

METHOD = f"""\
The problems are in `tests/problems`. Errors are relative to the best known objective: known optima for `flatten` and
`lockdown_budget`, Betts's published value for `tuberculosis`, and otherwise policyopt at a tolerance of 1e-6. An answer
is **accurate** if its replay is at most 1e-4 above that and breaks no constraint by over 1e-6, and **close** if both
are within 1e-3.

The peers get the equations as stated, scaled, and a simulated run at mid-range controls as their first guess. Each
tries {", ".join(map(str, MESHES))} even intervals until it is accurate or the next would take over {MOST_SECONDS} s.
Its row is its first accurate mesh, or else its best, and only that one solve is timed. policyopt runs with its
defaults, and its time holds all its starts, its refinement and its check. An expert could do better with any peer,
by taking logarithms or placing the mesh by hand.

`delay_control` is left out because rockit and yapss have no delays, and GEKKO's `delay` is a discrete model in whole
time steps. `impossible_cap` is left out because its answer is the closest plan, which the peers do not offer."""


class Entry(NamedTuple):
    contender: str
    intervals: int
    answer: dict[str, Any]
    verdict: Verdict | None

    def meets(self, standard: tuple[float, float]) -> bool:
        return self.verdict is not None and self.verdict.within(*standard)

    def cells(self) -> list[object]:
        if self.verdict is None:
            return [self.contender, self.intervals, "", "", "", "", self.answer["failure"]]
        errors = (f"{own:.1e}" if own else "0" for own in self.verdict)
        cost = f"{self.answer['seconds']:.2f}", f"{self.answer['megabytes']:.0f}"
        grade = "accurate" if self.meets(STRICT) else "close" if self.meets(LOOSE) else "not close"
        return [self.contender, self.intervals, *errors, *cost, grade]


def ours(name: str, values: dict[str, float], best_known: float) -> Entry:
    answer = measured("policyopt", call="solve", problem=str(PROBLEMS / f"{name}.toml"), policy="free", values=values)
    if "failure" in answer:
        return Entry("policyopt", 0, answer, None)
    pieces = max(len(held) for _, held in answer["readings"][0].values())
    return Entry("policyopt", pieces, answer, judged(name, "free", values, answer, best_known))


def ladder(peer: str, name: str, values: dict[str, float], best_known: float) -> list[Entry]:
    entries = []
    for intervals in MESHES:
        answer = measured(peer, MOST_SECONDS, name=name, values=values, intervals=intervals)
        verdict = None if "failure" in answer else judged(name, "free", values, answer, best_known)
        entries.append(Entry(peer, intervals, answer, verdict))
        print(name, values, *entries[-1].cells(), flush=True)
        if entries[-1].meets(STRICT) or "too_slow" in answer or answer.get("seconds", 0) > MOST_SECONDS / 2:
            break
    return entries


def best_of(entries: list[Entry]) -> Entry:
    return min(entries, key=lambda own: shortfall(own.verdict) if own.verdict else float("inf"))


def lead(own: Entry, rivals: list[Entry], standard: tuple[float, float]) -> tuple[float, str] | None:
    """The time of the fastest peer that meets the standard, over ours."""
    passed = [(rival.answer["seconds"], rival.contender) for rival in rivals if rival.meets(standard)]
    if not passed or not own.meets(standard):
        return None
    seconds, peer = min(passed)
    return seconds / own.answer["seconds"], peer


def contest(case: tuple[str, dict[str, float], float]) -> tuple[Entry, list[list[Entry]]]:
    return ours(*case), [ladder(peer, *case) for peer in PEERS]


def section() -> str:
    rows, leads, versions = [], {}, ", ".join(map(version_of, PEERS))
    with ThreadPoolExecutor(2) as pool:
        contests = list(pool.map(contest, CASES))
    for (name, values, _), (own, ladders) in zip(CASES, contests, strict=True):
        label = " ".join([f"`{name}`", *(f"{key} = {value:.0e}" for key, value in values.items())])
        rows += [[label * (entry is own), *entry.cells()] for entry in (own, *map(best_of, ladders))]
        rivals = [entry for entries in ladders for entry in entries]
        leads[label] = [lead(own, rivals, standard) for standard in (STRICT, LOOSE)]
    ratios = [
        [label, *("{:.2f} ({})".format(*own) if own else "none" for own in both)] for label, both in leads.items()
    ]
    columns = ([own[0] for own in column if own] for column in zip(*leads.values(), strict=True))
    ratios.append(["Geometric mean", *(f"{geometric_mean(own):.2f}, of {len(own)}" if own else "" for own in columns)])
    return "\n\n".join(
        [
            "## Controls",
            METHOD,
            f"Peers: {versions}.",
            table(["Problem", "Solver", "Pieces", "Error", "Violation", "Seconds", "MB", "Answer"], rows),
            "The fastest peer's time over policyopt's; below 1, the peer wins. The target is 2 among accurate answers.",
            table(["Problem", "Fastest accurate peer", "Fastest close peer"], ratios),
        ]
    )
