"""The charts, sentences and parts of pages for classes."""
