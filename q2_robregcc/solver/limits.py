"""When the solver gives up."""

MAX_ITERATIONS = 5000  # Newton steps at one λ. Most take under ten; a fit that runs out says so.
MAX_PROXIMAL_STEPS = 20_000
