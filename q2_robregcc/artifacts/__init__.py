"""Semantic types, their file formats, and the transformers between formats and objects."""
