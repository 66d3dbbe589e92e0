"""Option prices from arrays: Black-Scholes, Fourier inversion and simulated paths."""
