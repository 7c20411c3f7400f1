"""The hybridised method, whose global unknowns are the displacements of the facets."""
