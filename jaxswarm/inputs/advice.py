"""Messages that point to a front door or a method, for the layers that know of neither."""

USE_ANOTHER_DOOR = "For residuals, use js.fit; for several objectives, js.pareto."
USE_HOST = "If it is plain Python or NumPy, wrap it: js.solve(js.host(fun), ...)."
CHECK_VMA = "js.solve inside jax.shard_map needs check_vma=False"
A_METHOD = "a method such as js.Bat()"
A_METHOD_WITH_A_MEMORY = "a method with a memory, such as CAB"
