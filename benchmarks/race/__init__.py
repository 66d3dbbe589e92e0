"""The race against other packages, on the same data, model and priors. Needs Linux."""
