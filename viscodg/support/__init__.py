"""What every other folder uses: errors and checks, formulas, MPI, figures and versions."""
