"""Models declared in a file: the expression language, priors, and the kinds built on them."""
