"""Linear backward-looking models, declared in a file with kind = "state-space"."""
