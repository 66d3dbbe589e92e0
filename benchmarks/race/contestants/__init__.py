"""One file for each contestant, which imports its own libraries and no other's.

Each has ``prepare(course, sizes)``, which compiles whatever can be compiled ahead and gives a
function from a seed to a fit.
"""
