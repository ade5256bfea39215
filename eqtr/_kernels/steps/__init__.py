"""The trust-region steps: the dogleg, Steihaug's conjugate gradients, the 2-D subspace."""
