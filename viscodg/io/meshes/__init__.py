"""The readers of mesh files."""
