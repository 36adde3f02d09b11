"""A numeric outcome's charts, sentences and parts of pages."""
