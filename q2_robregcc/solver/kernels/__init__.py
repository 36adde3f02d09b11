"""Compiled inner loops. They release the GIL, call no BLAS, and are cached on disk."""
