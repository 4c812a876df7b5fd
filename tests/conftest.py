"""Settings for the whole suite."""

from hypothesis import HealthCheck, settings

# Seeded, and without deadlines, since a first call compiles its kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
