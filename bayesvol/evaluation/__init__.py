"""Which model forecasts best: comparisons, backtests, their losses and tests, and their workers."""
