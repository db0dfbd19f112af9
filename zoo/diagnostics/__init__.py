"""Judging draws: convergence, visits to modes, and agreement between samplers."""
