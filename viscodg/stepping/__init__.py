"""Time: Runge–Kutta tables, the times of a run, and the step of a material's branches."""
