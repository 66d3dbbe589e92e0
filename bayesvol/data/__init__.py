"""Files, units, dates and alignment."""
