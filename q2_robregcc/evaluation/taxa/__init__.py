"""Each taxon on its own: one model per taxon, the questions that are put to it, and what a model keeps."""
