"""Model families, and the means, error laws and priors that they share."""
