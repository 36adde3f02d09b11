"""Many numeric outcomes against one table."""
