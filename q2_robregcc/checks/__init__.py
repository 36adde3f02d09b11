"""Samples that are not what their label says: swapped, contaminated or duplicated."""
