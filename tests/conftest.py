import os

import matplotlib
from hypothesis import HealthCheck, Phase, settings

matplotlib.use("Agg")

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
common["phases"] = [Phase.explicit, Phase.generate]  # a seed does not shrink
settings.register_profile("quick", max_examples=25, derandomize=True, **common)
settings.register_profile("long", max_examples=int(os.environ.get("PYFLUID_EXAMPLES", 1000)), **common)
settings.load_profile("quick")
