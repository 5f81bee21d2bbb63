"""Opens an SBML file, and refuses the parts of SBML that have no translation."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from policyopt.io.text import read_text
from policyopt.problem.errors import ProblemError

Element = Any
"""An object of libsbml, which has no types. It lives only as long as its document."""

_DEEPEST = 500
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version")
_PACKAGES_WITHOUT_MATHS = ("layout", "render", "groups")


def label(element: Element) -> str:
    """How a message names an element: "event lockdown", or "event 2" for the second if it has no id."""
    kind = re.sub("[A-Z]", lambda capital: f" {capital[0].lower()}", element.getElementName())
    if name := element.getId() or element.getName() or element.getMetaId():
        return f"{kind} {name}"
    return f"{kind} {[sibling.this for sibling in element.getParentSBMLObject()].index(element.this) + 1}"


def read_document(path: Path) -> Element:
    """Parse an SBML file, and refuse one that is invalid or uses what is not supported."""
    # The text is decoded already, whatever encoding it declares.
    text = re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", read_text(path))
    _Screen().check(text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getPackage() not in _PACKAGES_WITHOUT_MATHS:
            detail = error.getMessage().strip().split("\n")[-1].strip()
            raise ProblemError(f"not valid SBML: {error.getShortMessage()}. {detail}", f"line {error.getLine()}")
    if document.getModel() is None:
        raise ProblemError("this SBML file holds no model")
    _refuse_unsupported(document.getModel())
    return document


class _Screen:
    """A first pass, so that libsbml never sees an entity, a package, or nesting that would overflow its stack."""

    def __init__(self) -> None:
        self.open: list[str] = []
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._element
        self.parser.EndElementHandler = lambda _: self.open.pop()

    def check(self, text: str) -> None:
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            raise ProblemError(f"not valid XML: {expat.ErrorString(error.code)}", f"line {error.lineno}") from None

    def _refusal(self, cause: str) -> ProblemError:
        return ProblemError(cause, f"line {self.parser.CurrentLineNumber}")

    def _doctype(self, *_: object) -> None:
        raise self._refusal("SBML has no DOCTYPE, and entities are never expanded; remove the declaration")

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.split(" ")[-1]
        if not self.open and name != "sbml":
            raise self._refusal(f"this is not SBML: it begins with <{name}>, not <sbml>")
        if len(self.open) >= _DEEPEST:
            raise self._refusal(f"elements may nest {_DEEPEST} deep at most")
        if self.open and "annotation" not in self.open and not name.startswith("listOf"):
            for package in filter(None, map(_PACKAGE.match, (tag, *attributes))):
                if package[1] not in _PACKAGES_WITHOUT_MATHS:
                    ids = [value for key, value in attributes.items() if key.split(" ")[-1] == "id"]
                    raise self._refusal(
                        f"{' '.join([name, *ids])} uses the SBML package {package[1]}, which is not supported; "
                        "export the model as core SBML"
                    )
        self.open.append(name)


def _refuse_unsupported(model: Element) -> None:
    """Refuse algebraic rules, constraints, and reactions that are fast or have no rate."""
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise ProblemError("algebraic rules are not supported; solve it for one variable", label(rule))
    if model.getNumConstraints():
        raise ProblemError(
            "SBML constraints are not supported; remove it, and state it in the problem's constraints",
            label(model.getConstraint(0)),
        )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise ProblemError("fast reactions are not supported; give it a large rate instead", label(reaction))
        if not reaction.isSetKineticLaw():
            raise ProblemError("it has no kinetic law, so its rate is unknown", label(reaction))
