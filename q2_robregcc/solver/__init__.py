"""What every kind of outcome shares: arrays in, arrays out. Of the package it imports only ``arrays``."""
