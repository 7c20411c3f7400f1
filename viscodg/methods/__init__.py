"""The discretisations in space: what they share, and a folder for each."""
