"""Compiled kernels: no options, no printing, no Python objects in a loop."""
