"""Vector autoregressions: their priors and their responses to shocks."""
