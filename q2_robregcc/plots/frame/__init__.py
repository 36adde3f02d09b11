"""What the pages of every family are made of."""
