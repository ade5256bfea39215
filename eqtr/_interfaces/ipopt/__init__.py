"""Ipopt's option names and return statuses, for the interfaces that take its place."""
