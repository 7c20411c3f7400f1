"""The reader of case files."""
