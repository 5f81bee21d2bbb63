"""Verified optimal control and policy optimisation for epidemics.

State a `Problem`, or `load` one from a file or from the `examples`. Then `solve` or `simulate` one policy, `compare`
several, ask what-if questions with `sweep`, `frontier`, `sensitivity` and `stress`, `analyze` the model, or `fit` it
to data. Pass any answer to `describe`, `plot` or `save`, or call its `to_frame`. `help()` explains each name.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from policyopt.problem.display import Displayed as _Displayed

__all__ = [
    "Analysis",
    "Comparison",
    "Control",
    "Decision",
    "Fitted",
    "Frontier",
    "Groups",
    "History",
    "Isolation",
    "Measure",
    "Model",
    "Policy",
    "Problem",
    "ProblemError",
    "Reproduction",
    "ReproductionIndex",
    "Result",
    "Sensitivity",
    "SolverError",
    "Stress",
    "Sweep",
    "Transfer",
    "Uncertainty",
    "analyze",
    "compare",
    "describe",
    "examples",
    "fit",
    "frontier",
    "load",
    "load_model",
    "load_result",
    "plot",
    "reproduce",
    "reproduction_index",
    "save",
    "sensitivity",
    "serve",
    "simulate",
    "solve",
    "stress",
    "sweep",
]

# Each name is imported on first use, so that `policyopt --help` loads no numerical library.
_MODULES = {
    "api.analyze": ("analyze",),
    "api.answers": ("describe", "load_result", "plot", "save"),
    "api.compare": ("compare",),
    "api.fit": ("fit",),
    "api.frontier": ("frontier",),
    "api.reproduce": ("reproduce",),
    "api.reproduction_index": ("reproduction_index",),
    "api.sensitivity": ("sensitivity",),
    "api.serve": ("serve",),
    "api.solve": ("simulate", "solve"),
    "api.stress": ("stress",),
    "api.sweep": ("sweep",),
    "io.problem_file": ("load", "load_model"),
    "io.shipped": ("examples",),
    "problem.errors": ("ProblemError", "SolverError"),
    "problem.schema.groups": ("Groups",),
    "problem.schema.model": ("History", "Model", "Transfer"),
    "problem.schema.policy": ("Control", "Decision", "Isolation", "Measure", "Policy"),
    "problem.problem": ("Problem",),
    "results.result": ("Result",),
    "problem.schema.uncertainty": ("Uncertainty",),
    "studies.analysis.analysis": ("Analysis",),
    "studies.compare.comparison": ("Comparison",),
    "studies.fit.answer": ("Fitted",),
    "studies.frontier.answer": ("Frontier",),
    "studies.reproduce.reproduction": ("Reproduction",),
    "studies.reproduction_index.answer": ("ReproductionIndex",),
    "studies.sensitivity.answer": ("Sensitivity",),
    "studies.stress.answer": ("Stress",),
    "studies.sweep.answer": ("Sweep",),
}

_Displayed.to_html = lambda shown: _import_module("policyopt.report.notebook").html(shown)

if TYPE_CHECKING:
    from policyopt.api.analyze import analyze
    from policyopt.api.answers import describe, load_result, plot, save
    from policyopt.api.compare import compare
    from policyopt.api.fit import fit
    from policyopt.api.frontier import frontier
    from policyopt.api.reproduce import reproduce
    from policyopt.api.reproduction_index import reproduction_index
    from policyopt.api.sensitivity import sensitivity
    from policyopt.api.serve import serve
    from policyopt.api.solve import simulate, solve
    from policyopt.api.stress import stress
    from policyopt.api.sweep import sweep
    from policyopt.io.problem_file import load, load_model
    from policyopt.io.shipped import examples
    from policyopt.problem.errors import ProblemError, SolverError
    from policyopt.problem.problem import Problem
    from policyopt.problem.schema.groups import Groups
    from policyopt.problem.schema.model import History, Model, Transfer
    from policyopt.problem.schema.policy import Control, Decision, Isolation, Measure, Policy
    from policyopt.problem.schema.uncertainty import Uncertainty
    from policyopt.results.result import Result
    from policyopt.studies.analysis.analysis import Analysis
    from policyopt.studies.compare.comparison import Comparison
    from policyopt.studies.fit.answer import Fitted
    from policyopt.studies.frontier.answer import Frontier
    from policyopt.studies.reproduce.reproduction import Reproduction
    from policyopt.studies.reproduction_index.answer import ReproductionIndex
    from policyopt.studies.sensitivity.answer import Sensitivity
    from policyopt.studies.stress.answer import Stress
    from policyopt.studies.sweep.answer import Sweep

    __version__: str
else:

    def __getattr__(name):
        if name == "__version__":
            return _import_module("importlib.metadata").version(__name__)
        for module, names in _MODULES.items():
            if name in names:
                return getattr(_import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
