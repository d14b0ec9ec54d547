"""A slice of benchmarks/single_faults.py."""

import random

import pytest

from tests.support.preserving import FAULTS, SOURCE_FAULTS, History, make_same

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    top = tmp_path_factory.mktemp("history")
    return History(top / "raw", f"{top}/tree", f"{top}/copy")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_changes_an_answer_fails_verify_and_is_repaired(history, fault):
    trials = [history.trial(fault, random.Random(seed)) for seed in range(4)]
    assert [key for key, verdict, is_mended in trials if verdict == "missed" or not is_mended] == []
    assert any(verdict == "failed verify" for _, verdict, _ in trials)


@pytest.mark.parametrize("fault", SOURCE_FAULTS)
def test_check_names_a_faulty_source(history, fault):
    make_same(history.tree, history.intact)
    assert all(history.source_trial(fault, random.Random(seed)) for seed in range(3))
