"""What Bayesian VARs share: the Minnesota prior, the choice of its tightness, and response analysis."""
