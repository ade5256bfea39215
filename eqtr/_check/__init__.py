"""The evidence behind every status."""
