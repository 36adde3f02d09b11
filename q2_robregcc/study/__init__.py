"""Tables, metadata and lineages as people have them → arrays and notices."""
