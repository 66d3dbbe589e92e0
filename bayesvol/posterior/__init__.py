"""Results and their verbs, each written once over draws."""
