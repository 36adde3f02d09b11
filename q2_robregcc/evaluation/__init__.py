"""What can be concluded from any family's fit."""
