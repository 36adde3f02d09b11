"""Two or more classes: a robust log-contrast logistic model, and its mislabelled samples."""
