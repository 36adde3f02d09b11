"""The mathematics: arrays in, arrays out. Nothing here imports pandas or the rest of the package."""
