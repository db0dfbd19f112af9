"""`kind = "dsge"`: a model written as equations, solved with a risk adjustment, and estimated."""
