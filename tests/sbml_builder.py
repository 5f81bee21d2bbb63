"""Writes small SBML models with libsbml."""

import re

import libsbml

SIR = {"infection": ("S + I -> 2 I", "beta * S * I"), "recovery": ("I -> R", "gamma * I")}


def put(element, **attributes):
    """Call an element's setter for each keyword, parsing `Math` from its text."""
    for key, value in attributes.items():
        value = libsbml.parseL3Formula(value) if key == "Math" else value
        assert value is not None
        getattr(element, f"set{key}")(value)
    return element


class Sbml:
    """An SIR model to add to."""

    def __init__(self, level=3, version=2, size=1.0, reactions=SIR):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = put(self.document.createModel(), Id="m")
        put(self.model.createCompartment(), Id="town", Size=size, Constant=True)
        self.species("S", 0.9).species("I", 0.1).species("R", 0.0).parameters(beta=0.5, gamma=0.1)
        for name, (scheme, law) in reactions.items():
            self.reaction(name, scheme, law)

    def species(self, name, amount=None, **attributes):
        defaults = {"Compartment": "town", "HasOnlySubstanceUnits": False, "BoundaryCondition": False}
        defaults |= {"Constant": False} | ({} if amount is None else {"InitialAmount": amount})
        put(self.model.createSpecies(), Id=name, **defaults | attributes)
        return self

    def parameters(self, **values):
        for name, value in values.items():
            put(self.model.createParameter(), Id=name, Constant=False, **({} if value is None else {"Value": value}))
        return self

    def reaction(self, name, scheme, law, **local):
        reaction = put(self.model.createReaction(), Id=name, Reversible=True, Fast=False)
        for side, create in zip(scheme.split("->"), (reaction.createReactant, reaction.createProduct), strict=True):
            for count, species in re.findall(r"(?:([\d.]+) )?([A-Za-z]\w*)", side):
                put(create(), Species=species, Stoichiometry=float(count or 1), Constant=True)
        kinetics = put(reaction.createKineticLaw(), Math=law)
        for key, value in local.items():
            create = kinetics.createLocalParameter if reaction.getLevel() == 3 else kinetics.createParameter
            put(create(), Id=key, Value=value)
        return self

    def rule(self, name, formula, kind="Assignment"):
        put(getattr(self.model, f"create{kind}Rule")(), Variable=name, Math=formula)
        return self.varying(name)

    def varying(self, name):
        self.model.getElementBySId(name).setConstant(False)
        return self

    def initially(self, name, formula):
        put(self.model.createInitialAssignment(), Symbol=name, Math=formula)
        return self

    def function(self, name, formula):
        put(self.model.createFunctionDefinition(), Id=name, Math=formula)
        return self

    def event(self, when, delay=None, priority=None, early=True, initial=True, persistent=True, **assignments):
        name = f"e{self.model.getNumEvents() + 1}"
        event = put(self.model.createEvent(), Id=name, UseValuesFromTriggerTime=early)
        put(event.createTrigger(), Math=when, InitialValue=initial, Persistent=persistent)
        for formula, create in ((delay, event.createDelay), (priority, event.createPriority)):
            if formula:
                put(create(), Math=formula)
        for variable, formula in assignments.items():
            put(event.createEventAssignment(), Variable=variable, Math=formula)
            self.varying(variable)
        return self

    def change(self, name, **attributes):
        put(self.model if name == "m" else self.model.getElementBySId(name), **attributes)
        return self

    def then(self, action):
        action(self.model)
        return self

    def text(self):
        return libsbml.writeSBMLToString(self.document)

    def saved(self, folder):
        (folder / "model.xml").write_text(self.text(), encoding="utf-8")
        return folder / "model.xml"
