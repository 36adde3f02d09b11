"""The linear mixed model behind the coefficients' intervals."""
