"""Ordinary NumPyro functions as models."""
