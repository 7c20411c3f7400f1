"""The mechanical problem as the user states it, checked and placed on the mesh."""
