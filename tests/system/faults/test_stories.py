import pytest

from tests.system.faults.story import Story


@pytest.mark.parametrize("seed", [*range(12), 231, 331, 974])
def test_a_seeded_run_of_faults_keeps_every_promise(seed):
    story = Story(seed)
    print(*story.log, sep="\n")
    _, frames_checked = story.run()
    assert frames_checked
