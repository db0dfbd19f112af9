"""Prior and posterior predictive checks: data replicated from a model's program, beside the data."""
