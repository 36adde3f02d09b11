"""Sample metadata as people type it."""
