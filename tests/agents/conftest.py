import pytest

from agents.training import learner, run


@pytest.fixture
def learners(monkeypatch):
    """Those that `train` has made."""
    made = []

    def make(job):
        made.append(learner.learner_for(job)(job))
        return made[-1]

    monkeypatch.setattr(run, "learner_for", lambda job: make)
    return made
