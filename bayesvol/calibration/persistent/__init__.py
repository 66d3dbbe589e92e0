"""One likelihood for quotes and the VIX, in which the model's error is smooth and lasts.

A saved calibration's prices are worked out again with this package's constants. So a change to one
of them changes the format, and must keep the old value for older files.
"""
