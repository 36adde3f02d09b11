"""Lineages, ranks and subcompositions."""
