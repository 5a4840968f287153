from hypothesis import HealthCheck, settings

# No deadline: the first example pays for compilation.
settings.register_profile(
    "quick", max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
