"""One likelihood for quotes and the VIX, in which the model's error is smooth and lasts."""
