"""The mathematics of each kind of outcome, a folder per family."""
