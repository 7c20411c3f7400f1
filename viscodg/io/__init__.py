"""Files in and out. Only `viscodg.read_mesh` is public."""
