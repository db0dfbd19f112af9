"""Fitted runs, in memory and on disk."""
