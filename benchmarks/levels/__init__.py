"""Whether each p-value, flag and interval that the plugin shows has the level that it states."""
