"""Compiling and running a job: batches, segments, checkpoints and devices."""
