"""Help for the CPU compiler of JAX 0.10, the last release for Python 3.11.

When that version is no longer supported, delete this folder and the lines that name it.
"""

import jax


def is_in_use() -> bool:
    return jax.__version_info__ < (0, 10, 3)
