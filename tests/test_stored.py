"""What a release wrote must open whole in every later one. These files are never regenerated."""

import json
from pathlib import Path

import pytest

import policyopt

STORED = sorted((Path(__file__).parent / "stored").glob("*/*.json"))


def holds(new, old):
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_answer_opens_whole(path):
    answer = policyopt.load_result(path)
    assert holds(answer.to_dict(), json.loads(path.read_text(encoding="utf-8")))
    assert answer.status in ("solved", "simulated")
    assert policyopt.describe(answer)
