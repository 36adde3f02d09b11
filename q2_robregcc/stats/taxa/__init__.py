"""Each taxon on its own, on arrays in which taxa are rows. docs/method.md gives the reasons."""
