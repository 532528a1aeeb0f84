"""The compiler options that measured faster. Later versions' defaults are best."""

from typing import Any


def cpu_options(many_small_kernels: bool, only_short_sums: bool) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if many_small_kernels:
        # The older code generator compiles in half the time, and is as fast on small arrays.
        options["xla_cpu_use_fusion_emitters"] = False
    if only_short_sums:
        # The YNNPACK library keeps the matrix products only: it is slow at short sums.
        options["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
    return options
