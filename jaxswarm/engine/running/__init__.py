"""Getting a job to run: whole or in segments, as one program or in pieces."""
