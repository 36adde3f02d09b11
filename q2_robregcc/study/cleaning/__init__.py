"""Rows, columns and values of a table that are not what they seem."""
