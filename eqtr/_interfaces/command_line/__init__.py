"""The `eqtr` command."""
