"""How a run gets from one row to the next, and how it knows its error in time."""
