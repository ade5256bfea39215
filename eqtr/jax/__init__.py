"""Problems written in JAX, and a solve that JAX can differentiate."""

try:
    import asdex  # noqa: F401
    import jax  # noqa: F401
except ImportError as error:
    raise ImportError("eqtr.jax needs JAX and asdex: pip install 'eqtr[jax]'") from error

from eqtr.jax._entry import problem, solve

__all__ = ["problem", "solve"]
