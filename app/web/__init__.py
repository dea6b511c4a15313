"""The page that operators and engineers use."""
