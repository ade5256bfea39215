"""The asv suite (kernels, methods, imports), and scripts to run with `python -m`."""
