"""Settings for every test: repeatable property tests, and pictures that need no screen."""

import os

from hypothesis import HealthCheck, Phase, is_hypothesis_test, settings

os.environ["MPLBACKEND"] = "Agg"

# No deadline: a first call may compile kernels, and the speed of a machine is not a property.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
_NO_SHRINKING = (Phase.explicit, Phase.generate)  # a smaller seed is no simpler case


def pytest_addoption(parser):
    parser.addoption("--seeds", type=int, help="run only the property tests, each on this many seeds")


def pytest_collection_modifyitems(config, items):
    if count := config.getoption("--seeds"):
        items[:] = [item for item in items if is_hypothesis_test(getattr(item, "obj", None))]
        for item in items:  # a test's own @settings comes before any profile, so it is replaced
            own = item.obj._hypothesis_internal_use_settings
            item.obj._hypothesis_internal_use_settings = settings(
                own, max_examples=count, phases=_NO_SHRINKING
            )
