"""The pages' part for times to an event."""
