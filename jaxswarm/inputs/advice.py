"""Messages that point to an entry point or a method, for the layers that know of neither."""

USE_ANOTHER_ENTRY_POINT = "For residuals, use js.fit; for several objectives, js.pareto."
USE_HOST = (
    "Write it with jax.numpy in place of NumPy or math. If it must stay plain Python, wrap it: "
    "js.solve(js.host(fun), ...)."
)
CHECK_VMA = "js.solve inside jax.shard_map needs check_vma=False"
A_METHOD = "a method such as js.Bat()"
A_METHOD_WITH_A_MEMORY = "a method with a memory, such as CAB"
USE_ASK_AND_TELL = (
    "a solve is differentiated at its optimum, which does not depend on the start, the step or a "
    "method's settings, and only these vary here. To differentiate the search itself, use ask and "
    "tell, as in js.OpenES().build(space); or else pass them through jax.lax.stop_gradient"
)
