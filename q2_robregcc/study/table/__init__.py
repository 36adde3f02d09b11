"""A feature table's numbers, and what they mean."""
