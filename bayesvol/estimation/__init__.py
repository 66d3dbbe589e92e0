"""Quasi-maximum likelihood and NUTS."""
