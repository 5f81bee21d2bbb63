"""Solve hard generated problems with the defaults, and judge the answers by independent solvers.

    python benchmarks/campaign.py tuning --seeds 3 13 --kinds budget   # a few problems, reported on the terminal
    python benchmarks/campaign.py fresh --jobs 2                       # writes results/campaign.md
    python benchmarks/campaign.py tuning --judge                       # runs the judges where no value is stored

Each solve is saved as it ends. The same command goes on from there, as long as policyopt's source is unchanged.
"""

import os

# Idle threads of the linear algebra would count as CPU time. This must come before NumPy is imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import hashlib
import json
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import tomli_w
from campaign_page import Solve, page
from contenders.meter import cpu_seconds
from hard_problems.generator import KINDS, generate, kind_of
from joblib import Parallel, delayed
from judges.panel import Judgement, judge

import policyopt

SETS = {"tuning": [*range(30), *range(1000, 1100)], "fresh": [*range(2000, 2100)]}
RESULTS = Path(__file__).resolve().parents[1] / "results"
JUDGEMENTS = RESULTS / "judgements.jsonl"
PASSES = ("0", "nested", "1", "2")
"""The solves of each problem: with each of policyopt's seeds, and of a smaller policy with seed 0."""


def stored_judgements() -> dict[int, Judgement]:
    """The judges' best plan for each problem that they have tried, by its seed."""
    return {line.pop("problem"): Judgement(**line) for line in _lines(JUDGEMENTS)}


def run_judges(problems: Sequence[int], jobs: int) -> None:
    """Judge the problems that have no stored judgement, or one of an earlier form of the problem."""
    stored = stored_judgements()
    missing = _unjudged(problems, stored)
    judgements = Parallel(jobs, return_as="generator", batch_size=1)(map(delayed(judge), missing))
    for problem, judgement in zip(missing, judgements, strict=True):
        print(problem, kind_of(problem), judgement.value, judgement.estimates, flush=True)
        stored[problem] = judgement
        lines = [json.dumps({"problem": seed} | stored[seed]._asdict()) + "\n" for seed in sorted(stored)]
        JUDGEMENTS.write_text("".join(lines))


def solve(problem: int, name: str) -> Solve:
    """One of the `PASSES` over one problem. An error becomes its status."""
    case = generate(problem).case
    if name == "nested":
        case = replace(case, policy=case.policy.smaller())
    began = cpu_seconds()
    try:
        result = policyopt.solve(policyopt.load(case.tables()), seed=0 if name == "nested" else int(name))
    except Exception as error:
        return Solve(problem, name, f"raised {error!r}"[:200], math.inf, [], cpu_seconds() - began, {})
    # The samples are the whole distribution, so the risk is exact, and over the same samples as a judge's value.
    value = result.risk.value if result.risk else result.objective
    plan = result.decisions | {lever: control.to_dict() for lever, control in result.controls.items()}
    codes = [notice.code for notice in result.warnings]
    return Solve(problem, name, result.status, value, codes, cpu_seconds() - began, plan)


def run_solves(tasks: Sequence[tuple[int, str]], work: Path, jobs: int) -> Iterator[Solve]:
    """Do the solves that the work file lacks, and add each to it as it ends."""
    done = {(saved.problem, saved.name) for saved in saved_solves(work)}
    pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    for solved in pool(delayed(solve)(*task) for task in tasks if task not in done):
        with work.open("a") as file:
            file.write(json.dumps(solved._asdict()) + "\n")
        yield solved


def saved_solves(work: Path) -> list[Solve]:
    return [Solve(**line) for line in _lines(work)]


def _lines(path: Path) -> list[dict]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def _unjudged(problems: Sequence[int], stored: dict[int, Judgement]) -> list[int]:
    return [
        problem
        for problem in problems
        if problem not in stored or stored[problem].fingerprint != generate(problem).case.fingerprint()
    ]


def _default_work_file() -> Path:
    """A file named by a hash of the solver and the problems, so that solves of different versions are never mixed."""
    folders = Path(policyopt.__file__).parent, Path(__file__).parent / "hard_problems"
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return Path(tempfile.gettempdir(), f"policyopt-campaign-{hashlib.sha256(b''.join(sources)).hexdigest()[:12]}.jsonl")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("--seeds", nargs="+", type=int, help="only the problems with these seeds")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, help="only problems of these kinds")
    parser.add_argument("--passes", nargs="+", choices=PASSES, default=PASSES, help="only these solves of each problem")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--work", type=Path, help="where solves are saved; by default in the temporary folder")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--judge", action="store_true", help="run the judges, and not policyopt's solver")
    instead.add_argument("--report", action="store_true", help="solve nothing, and report the solves that are saved")
    instead.add_argument("--show", action="store_true", help="solve nothing, and print the problem files")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    whole = SETS[options.set]
    if strays := set(options.seeds or []) - set(whole):
        parser.error(f"the {options.set} set has no seed {min(strays)}")
    problems = [seed for seed in whole if seed in (options.seeds or whole) and kind_of(seed) in options.kinds]
    if not problems:
        parser.error("none of these seeds is of these kinds")
    if options.show:
        print(*(f"# Problem {seed}\n{tomli_w.dumps(generate(seed).case.tables())}" for seed in problems), sep="\n")
        return
    if options.judge:
        run_judges(problems, options.jobs)
        return
    judgements = stored_judgements()
    if missing := _unjudged(problems, judgements):
        parser.error(f"no judgement is stored for problem {missing[0]} as it now is; run with --judge first")
    work = options.work or _default_work_file()
    print(f"Solves are saved in {work}", flush=True)
    tasks = [(problem, name) for name in PASSES if name in options.passes for problem in problems]
    for solved in run_solves([] if options.report else tasks, work, options.jobs):
        excess = solved.value / judgements[solved.problem].value - 1
        outcome = f"{excess:+.3%} on the judges," if solved.status == "solved" else f"{solved.status},"
        print(solved.problem, kind_of(solved.problem), solved.name, outcome, f"{solved.seconds:.1f} s", flush=True)
    solves = [saved for saved in saved_solves(work) if (saved.problem, saved.name) in tasks]
    if all(saved.name == "nested" for saved in solves):
        parser.error(f"{work} holds no solve of these problems' own policies")
    text = page(options.set, solves, judgements)
    if options.set == "fresh" and len(problems) == len(whole):
        (RESULTS / "campaign.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
