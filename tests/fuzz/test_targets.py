import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_every_seed_gets_through_its_target(name):
    """A seed that is turned away at the door would leave the fuzzer busy with nothing."""
    cases = TARGETS[name]()
    assert cases
    assert [number for number, case in enumerate(cases) if not case.check(case.seed)] == []
