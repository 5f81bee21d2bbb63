"""Free controls: policyopt against rockit, yapss and GEKKO."""

from concurrent.futures import ThreadPoolExecutor
from statistics import geometric_mean
from typing import Any, NamedTuple

from harness import PEERS, PROBLEMS, Verdict, judge, measure, shortfall, table, version_of

MESHES = (25, 50, 100, 200, 400, 800, 1600, 3200)
MOST_SECONDS = 30
STANDARDS = {"accurate": (1e-4, 1e-6), "near": (1e-4, 1e-4), "close": (1e-3, 1e-3)}
"""The largest relative error in the objective, and violation of a constraint, that each allows."""
BEST_KNOWN = (
    ("flatten", {}, 2.33806311),
    ("hospital_cap", {"I0": 1e-3}, 1.2885009),
    ("hospital_cap", {"I0": 1e-6}, 1.2885377),
    ("hospital_cap", {"I0": 1e-8}, 1.2883415),
    ("lockdown_budget", {}, 0.59490252),
    ("tuberculosis", {}, 5152.0731),
    ("rebound", {}, 0.34155085),
)
"""Each problem, the values set in it, and its best known objective. `METHOD` gives the sources."""

METHOD = f"""\
The problems are in `tests/problems`. Errors are relative to the best known objective: known optima for `flatten` and
`lockdown_budget`, Betts's published value for `tuberculosis`, and otherwise policyopt at a tolerance of 1e-6. An answer
is **accurate** if its replay is at most 1e-4 above that and breaks no constraint by over 1e-6, which is what policyopt
promises. It is **near** if both are within 1e-4, and **close** if both are within 1e-3.

The peers get the equations as stated, scaled, and a simulated run at mid-range controls as their first guess. Each
doubles its even mesh from {MESHES[0]} intervals up to {MESHES[-1]:,}, until it is accurate, the next would take over
{MOST_SECONDS} s, or another peer has been accurate in less time. Its row is its first accurate mesh, or else its best,
and only that one solve is timed. policyopt runs with its defaults, and its time holds all its starts, its refinement
and its check. Runs under a second are the least of three. An expert could do better with any peer, by taking
logarithms, placing the mesh by hand, or lowering a cap a little.

`delay_control` is left out because rockit and yapss have no delays, and GEKKO's `delay` is a discrete model in whole
time steps. `impossible_cap` is left out because its answer is the closest plan, which the peers do not offer."""


class Entry(NamedTuple):
    """One contender's answer on one mesh. It has no verdict if it failed."""

    contender: str
    intervals: int
    answer: dict[str, Any]
    verdict: Verdict | None

    def meets(self, standard: tuple[float, float]) -> bool:
        return self.verdict is not None and self.verdict.within(*standard)

    def cells(self) -> list[object]:
        if self.verdict is None:
            return [self.contender, self.intervals, "", "", "", "", self.answer["failure"]]
        errors = (f"{error:.1e}" if error else "0" for error in self.verdict)
        cost = f"{self.answer['seconds']:.2f}", f"{self.answer['megabytes']:.0f}"
        grade = next((name for name, standard in STANDARDS.items() if self.meets(standard)), "not close")
        return [self.contender, self.intervals, *errors, *cost, grade]


def best_time(contender: str, **arguments: Any) -> dict[str, Any]:
    """Measure a contender. A run of under a second is the fastest of three."""
    runs = [measure(contender, MOST_SECONDS, **arguments)]
    if "failure" not in runs[0] and runs[0]["seconds"] < 1:
        runs += [measure(contender, MOST_SECONDS, **arguments) for _ in range(2)]
    return min(runs, key=seconds_of)


def seconds_of(answer: dict[str, Any]) -> float:
    return answer.get("seconds", MOST_SECONDS)


def policyopt_entry(name: str, values: dict[str, float], best_known: float) -> Entry:
    """Solve a problem with policyopt's defaults."""
    answer = best_time("policyopt", call="solve", problem=str(PROBLEMS / f"{name}.toml"), policy="free", values=values)
    if "failure" in answer:
        return Entry("policyopt", 0, answer, None)
    pieces = max(len(piece_values) for _, piece_values in answer["readings"][0].values())
    return Entry("policyopt", pieces, answer, judge(name, "free", values, answer, best_known))


def mesh_sequence(peer: str, name: str, values: dict[str, float], best_known: float, to_beat: float) -> list[Entry]:
    """A peer's answers on ever finer meshes, until one is accurate or too slow."""
    entries = []
    for intervals in MESHES:
        answer = best_time(peer, name=name, values=values, intervals=intervals)
        verdict = None if "failure" in answer else judge(name, "free", values, answer, best_known)
        entries.append(Entry(peer, intervals, answer, verdict))
        print(name, values, *entries[-1].cells(), flush=True)
        if entries[-1].meets(STANDARDS["accurate"]) or seconds_of(answer) > min(MOST_SECONDS / 2, to_beat):
            break
    return entries


def best_of(entries: list[Entry]) -> Entry:
    """The entry that is nearest to being accurate."""
    return min(entries, key=lambda entry: shortfall(entry.verdict) if entry.verdict else float("inf"))


class Lead(NamedTuple):
    """The time of the fastest peer that meets a standard, over ours."""

    ratio: float
    peer: str | None
    """None if no peer met it. The ratio is then a lower bound, from the cheapest of the peers' finest meshes."""

    def __str__(self) -> str:
        return f"{self.ratio:.2f} ({self.peer})" if self.peer else f"> {self.ratio:.2f}"


def lead_over(ours: Entry, sequences: list[list[Entry]], standard: tuple[float, float]) -> Lead:
    """policyopt's lead over the peers at one standard."""
    if not ours.meets(standard):
        raise SystemExit(f"policyopt itself misses the standard {standard}: {ours.cells()}")
    passed = [
        (seconds_of(entry.answer), entry.contender)
        for entries in sequences
        for entry in entries
        if entry.meets(standard)
    ]
    seconds, peer = min(passed) if passed else (min(seconds_of(entries[-1].answer) for entries in sequences), None)
    return Lead(seconds / ours.answer["seconds"], peer)


def mean_of(leads: list[Lead]) -> str:
    """The geometric mean of the leads at which a peer met the standard, and their number."""
    ratios = [lead.ratio for lead in leads if lead.peer]
    return f"{geometric_mean(ratios):.2f}, of {len(ratios)}" if ratios else ""


def contest(benchmark: tuple[str, dict[str, float], float]) -> tuple[Entry, list[list[Entry]]]:
    """policyopt's entry for one problem, and each peer's sequence of entries."""
    sequences, to_beat = [], MOST_SECONDS
    for peer in PEERS:
        entries = mesh_sequence(peer, *benchmark, to_beat)
        sequences.append(entries)
        if entries[-1].meets(STANDARDS["accurate"]):
            to_beat = min(to_beat, seconds_of(entries[-1].answer))
    return policyopt_entry(*benchmark), sequences


def section() -> str:
    versions = ", ".join(map(version_of, PEERS))
    rows, leads = [], {}
    with ThreadPoolExecutor(2) as pool:
        contests = list(pool.map(contest, BEST_KNOWN))
    for (name, values, _), (ours, sequences) in zip(BEST_KNOWN, contests, strict=True):
        label = " ".join([f"`{name}`", *(f"{key} = {value:.0e}" for key, value in values.items())])
        rows.append([label, *ours.cells()])
        rows += [["", *best_of(entries).cells()] for entries in sequences]
        leads[label] = [lead_over(ours, sequences, standard) for standard in STANDARDS.values()]
    ratios = [[label, *by_standard] for label, by_standard in leads.items()]
    ratios.append(["Geometric mean", *map(mean_of, zip(*leads.values(), strict=True))])
    return "\n\n".join(
        [
            "## Controls",
            METHOD,
            f"Peers: {versions}.",
            table(["Problem", "Solver", "Pieces", "Error", "Violation", "Seconds", "MB", "Answer"], rows),
            "The time of the fastest peer that meets each standard, over policyopt's; below 1, the peer wins. The\n"
            "target is 2 among accurate answers. A `>` marks a standard that no peer met, even on its finest mesh.\n"
            "The means leave those out. Since meshes double, a ratio can overstate a lead by up to two times.",
            table(["Problem", *map(str.capitalize, STANDARDS)], ratios),
        ]
    )
