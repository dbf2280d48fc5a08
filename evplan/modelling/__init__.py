"""Model files: rules on a built-in problem, an edited formulation, or a new problem."""
