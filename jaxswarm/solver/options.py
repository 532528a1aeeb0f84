"""The keywords that all entry points share. `solve` documents them and gives their defaults."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jax.sharding import Mesh
from numpy.typing import ArrayLike

from jaxswarm.core.method import Method
from jaxswarm.engine.stopping import Stop


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str | Method
    key: Any
    runs: int | None
    iterations: int | None
    evaluations: int | None
    args: Any
    x0: Any
    maximize: bool
    inequality: Callable[..., Any] | None
    equality: Callable[..., Any] | None
    equality_tolerance: float | None
    stop: Stop | None
    polish: bool | None
    history: str | bool | None
    progress: bool
    checkpoint: str | os.PathLike[str] | None
    mesh: str | Mesh | None
    constraints: Any
    noisy: bool | str
    callback: Callable[[Any], bool | None] | None
    y0: ArrayLike | None
    gradients: bool
    has_aux: bool
    batch_size: int | None

    @property
    def has_budget(self) -> bool:
        return self.evaluations is not None or self.iterations is not None
