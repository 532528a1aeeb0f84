"""One solve: the loop and its stopping rules, batches and devices, the result, gradients."""
