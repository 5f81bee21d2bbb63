"""The registry of warning codes, and answers that carry a code which it lacks."""

import policyopt
from policyopt.results.result import Notice
from policyopt.results.warnings import Code


def test_each_code_is_its_name_in_lower_case_and_has_a_meaning_of_one_line():
    for name, code in Code.__members__.items():
        assert code == name.lower()
        assert Code(name.lower()) is code
        assert code.meaning.endswith(".")
        assert "\n" not in code.meaning


def test_an_answer_saved_with_an_unknown_code_loads_and_is_described(tmp_path):
    result = policyopt.simulate(policyopt.Problem(horizon=5, model={"use": "sir"}))
    notice = Notice(code="from_a_later_version", message="Take care.")
    (tmp_path / "result.json").write_text(result.model_copy(update={"warnings": [notice]}).to_json())
    assert "from_a_later_version: Take care." in policyopt.describe(policyopt.load_result(tmp_path))
