"""The Hypothesis settings that the fuzz tests share."""

from hypothesis import HealthCheck, settings


def seeded(examples):
    """The same examples in every run, with nothing timed and nothing stored."""
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
