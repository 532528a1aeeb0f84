"""Devices, threads, compiler options and the process's settings."""
