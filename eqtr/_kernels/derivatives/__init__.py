"""Colouring for differences, and the quasi-Newton updates."""
