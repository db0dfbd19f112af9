"""Expressions and priors as text, parsed and never run."""
