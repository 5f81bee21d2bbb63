"""SBML files, translated into the tables of a Model. docs/sbml.md says what becomes of each construct."""

from importlib.util import find_spec
from pathlib import Path

from policyopt.problem.errors import ProblemError, located
from policyopt.problem.schema.model import Model


def is_sbml(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".sbml")


def read_sbml(path: Path) -> Model:
    """Read an SBML file as a Model. libsbml is optional, so it is imported only here."""
    with located(file=str(path)):
        if find_spec("libsbml") is None:
            raise ProblemError("an SBML file needs python-libsbml; install policyopt with its extra: '.[sbml]'")
        from policyopt.io.sbml.document import read_document
        from policyopt.io.sbml.translate import translate

        document = read_document(path)
        try:
            return translate(document.getModel())
        except RecursionError:
            raise ProblemError("its formulas, rules or function definitions nest too deeply") from None
