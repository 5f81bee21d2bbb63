"""Contact matrices and populations from files. Expected values are the files' own cells, or their sums."""

import numpy as np
import pytest
from real_data import DATA, needs_data

import policyopt
from policyopt import ProblemError


def load_groups(folder, matrix, people, more=""):
    (folder / "home.csv").write_text(matrix)
    (folder / "people.csv").write_text(people)
    groups = 'contacts.home = "home.csv"\n' + (more if "population" in more else f'population = "people.csv"\n{more}')
    (folder / "p.toml").write_text(f'horizon = 10\n[model]\nuse = "sir"\n[model.groups]\n{groups}')
    return policyopt.load(folder / "p.toml").model.groups


def test_labels_of_the_matrix_give_the_bands(tmp_path):
    groups = load_groups(tmp_path, ";0-1;2+\n0-1;1,5;2\n2+;3;4\n", "age,people\n0,10\n1,20\n2,30\n3+,40\nTotal,100\n")
    assert (groups.labels, groups.sizes()) == (["0-1", "2+"], [30, 70])
    assert groups.contacts == {"home": [[1.5, 2], [3, 4]]}


def test_columns_and_rows_of_a_population_can_be_chosen(tmp_path):
    matrix, people = "1,2\n3,4\n", "land,age,people\nA,0-9,1\nA,10+,2\nB,0-9,3\nB,10+,4\n"
    chosen = 'population = { file = "people.csv", label = "age", count = "people"'
    assert load_groups(tmp_path, matrix, people, chosen + ', where = "land=B" }').sizes() == [3, 4]
    with pytest.raises(ProblemError, match="several rows"):
        load_groups(tmp_path, matrix, people, chosen + " }")
    with pytest.raises(ProblemError, match=r"model\.groups\.population: say which of the columns"):
        load_groups(tmp_path, matrix, people)


def test_other_bands_than_the_matrix_has_are_refused(tmp_path):
    with pytest.raises(ProblemError, match="has 0-1 where 0-4 is expected"):
        load_groups(tmp_path, ",0-1,2+\n0-1,1,2\n2+,3,4\n", "age,people\n0-4,1\n5+,2\n", "bands = [0, 5]")


@needs_data
def test_germany():
    """The cells and sums are those of the data files, and the cases follow from the final-size relation."""
    folder, settings = DATA / "contacts/Germany", ("home", "school", "work", "community")
    groups = {
        "bands": range(0, 80, 5),
        "population": folder / "age_distribution.csv",
        "contacts": {setting: folder / f"prem_2021/contacts_matrix_{setting}.csv" for setting in settings},
        "per_contact": True,
    }
    model = {"use": "sir", "parameters": {"beta": 0.03, "N": "population"}, "groups": groups}
    problem = policyopt.load({"horizon": 600, "model": model, "outputs": {"cases": "final(R)"}})
    read = problem.model.groups
    contacts, sizes = np.sum(list(read.contacts.values()), axis=0), np.array(read.sizes())
    assert [contacts[0, 0], contacts[0, 1], contacts[1, 0]] == pytest.approx([2.64651, 1.0626, 0.49524], rel=1e-5)
    assert np.linalg.eigvals(contacts).real.max() == pytest.approx(9.9132, rel=1e-5)
    assert (read.population["0"], sizes.sum(), read.labels[-1]) == (722_749, 84_695_563, "75+")
    shares = np.ones(16)
    for _ in range(500):
        shares = 1 - (1 - 1e-4) * np.exp(-0.3 * contacts @ shares)
    assert policyopt.simulate(problem).outputs["cases"] == pytest.approx(sizes @ shares, rel=1e-6)
