"""The contact with Firedrake and PETSc: the distributed mesh, spaces, operators, loads and solvers."""
