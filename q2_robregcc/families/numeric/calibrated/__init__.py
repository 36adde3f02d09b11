"""Our refit: final coefficients and verdicts that rest on held-out errors."""
