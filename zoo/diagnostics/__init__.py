"""Convergence, agreement between samplers, and the joint-distribution test."""
