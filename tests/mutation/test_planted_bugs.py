"""`make planted-bugs` runs them all, which takes minutes. These keep it in working order."""

import pytest

from mutation.planted_bugs import BUGS


def test_every_bug_can_still_be_planted():
    assert len({compile(bug.source(), bug.path, "exec") for bug in BUGS}) == len(BUGS) >= 25


@pytest.mark.parametrize("is_planted", [True, False])
def test_verify_fails_with_a_bug_and_not_without(is_planted):
    bug = next(bug for bug in BUGS if bug.claim == "bounds")  # the quickest claim
    assert (bug if is_planted else bug._replace(wrong=bug.right)).is_caught() == is_planted
