"""Models declared in a file. Here is what the kinds share; `dsge` and `statespace` hold the rest."""
