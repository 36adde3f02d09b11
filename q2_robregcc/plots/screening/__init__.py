"""The report on a screening."""
