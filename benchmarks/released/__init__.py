"""The present code against a release, each in its own processes and with its own caches."""
