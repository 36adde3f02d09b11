"""Times to an event, by Cox's proportional hazards."""
