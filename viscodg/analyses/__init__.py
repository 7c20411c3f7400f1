"""What a user runs: its planning, its time loop and the reading of its results."""
