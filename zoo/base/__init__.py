"""Errors, options, cache folders and threads."""
