"""The finished results, the verdict's rule, and the columns that each family stores."""
