"""Material laws, stiffnesses and fits, with no mesh."""
