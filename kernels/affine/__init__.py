"""Rational-expectations models solved to first order plus a log-normal risk term.

`equilibration` takes out the units, `quadratic` finds the stable solution, `solution` adds risk, `reduction` makes
the smallest state space, `filter` gives its likelihood and smoother, and `conditional` the density of one
date's variance.
"""
