"""Imports run one way, as docs/architecture.md lists them."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import policyopt

PACKAGE = Path(policyopt.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli", "web"},
    {"__init__"},
    {"api"},
    {"report"},
    {"studies"},
    {"optimize"},
    {"analysis"},
    {"simulation"},
    {"io"},
    {"results"},
    {"problem"},
    {"papers"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}


def imports():
    """(file, its part of the package, the module that it imports), also for imports inside functions."""
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE)
        part = place.parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((place, part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{place} has a relative import"
                yield from ((place, part, f"{node.module}.{alias.name}") for alias in node.names)


def test_each_part_imports_only_from_those_below():
    wrong = []
    for place, part, module in imports():
        top, used, *_ = [*module.split("."), "__init__"]
        used = used if used in DEPTH else "__init__"
        if top == "policyopt" and used != part and DEPTH[used] <= DEPTH[part]:
            wrong.append(f"{place} imports {module}")
    assert wrong == []


def test_the_reference_simulator_and_what_it_stands_on_never_import_casadi():
    users = {place for place, _, module in imports() if "casadi" in module.split(".")}
    free = ("simulation/reference/", "simulation/base.py", "io/", "results/", "problem/", "papers/")
    assert [place for place in users if place.as_posix().startswith(free)] == []


def test_the_casadi_simulator_never_imports_the_reference_simulator():
    users = {place for place, _, module in imports() if module.startswith("policyopt.simulation.reference")}
    assert [place for place in users if place.as_posix().startswith("simulation/casadi/")] == []


def module_graph():
    """For each module of the package, the others that it imports, also inside functions and for type checking."""
    modules = {
        path.relative_to(PACKAGE): ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        )
        for path in PACKAGE.rglob("*.py")
    }
    known = set(modules.values())
    graph = defaultdict(set)
    for place, _, name in imports():
        # The last part of the name is a module, or something defined in one.
        imported = name if name in known else name.rpartition(".")[0]
        if imported in known and imported != modules[place]:
            graph[modules[place]].add(imported)
    return graph


def circle_in(graph):
    """One circle, each member importing the next. Empty if there is none."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_a_circle_is_found():
    assert set(circle_in({"a": {"b"}, "b": {"c"}, "c": {"b"}})) == {"b", "c"}


def test_no_modules_import_one_another_in_a_circle():
    assert circle_in(module_graph()) == []


def test_the_modules_and_subpackages_of_problem_form_no_circle():
    graph = defaultdict(set)
    for module, imported in module_graph().items():
        if module.startswith("policyopt.problem."):
            part = module.split(".")[2]
            graph[part] |= {name.split(".")[2] for name in imported if name.startswith("policyopt.problem.")} - {part}
    assert "schema" in graph["compiled"]
    assert circle_in(graph) == []


def loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "policyopt", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_help_imports_no_numerical_library():
    loaded = loaded_by("solve", "--help")
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "casadi", "optuna", "matplotlib"}


def test_json_imports_no_plotting_library():
    loaded = loaded_by("solve", "hospital_cap", "--policy", "none", "--json", "--set", "beta=0.05")
    assert "scipy" in loaded
    assert "matplotlib" not in loaded
