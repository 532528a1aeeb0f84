"""Spaces, the gate to the objective, the method contract, random draws and ranking."""
