"""Simplicial meshes as plain arrays: their groups, their geometry and their rigid motions."""
