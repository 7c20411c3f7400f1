"""The readers of tables of numbers."""
