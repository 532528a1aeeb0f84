"""Three constrained engineering designs. Each constraint is scaled to be of order one."""

import jax.numpy as jnp
from jax import Array

PLATE = 0.0625  # inches; the vessel's bounds are whole numbers of it


def spring(x: Array) -> Array:
    """Weight, from the wire's diameter, the coil's diameter and the number of coils."""
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def spring_constraints(x: Array) -> Array:
    wire, coil, turns = x
    deflection = 1 - coil**3 * turns / (71785 * wire**4)
    shear = (4 * coil - wire) * coil / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2) - 1
    surge = 1 - 140.45 * wire / (coil**2 * turns)
    return jnp.stack([deflection, shear, surge, (wire + coil) / 1.5 - 1])


def pressure_vessel(x: Array) -> Array:
    """Cost, from the shell's and the heads' thickness in plates, the radius and the length."""
    shell, head, radius, length = x[0] * PLATE, x[1] * PLATE, x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)


def pressure_vessel_constraints(x: Array) -> Array:
    shell, head, radius, length = x[0] * PLATE, x[1] * PLATE, x[2], x[3]
    volume = jnp.pi * radius**2 * (length + 4 / 3 * radius)
    return jnp.stack(
        [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1296000, length / 240 - 1]
    )


def welded_beam(x: Array) -> Array:
    """Cost, from the weld's thickness and length and the bar's height and thickness."""
    weld, length, height, bar = x
    return 1.10471 * weld**2 * length + 0.04811 * height * bar * (14 + length)


def welded_beam_constraints(x: Array) -> Array:
    weld, length, height, bar = x
    load, overhang, young, rigidity = 6000.0, 14.0, 30e6, 12e6
    direct = load / (2**0.5 * weld * length)
    half_depth = (weld + height) / 2
    arm = jnp.sqrt(length**2 / 4 + half_depth**2)
    polar_moment = 2 * 2**0.5 * weld * length * (length**2 / 12 + half_depth**2)
    torsional = load * (overhang + length / 2) * arm / polar_moment
    shear = jnp.sqrt(direct**2 + direct * torsional * length / arm + torsional**2)
    bending = 6 * load * overhang / (bar * height**2)
    deflection = 4 * load * overhang**3 / (young * height**3 * bar)
    slenderness = 1 - height / (2 * overhang) * (young / (4 * rigidity)) ** 0.5
    buckling = 4.013 * young * height * bar**3 / (6 * overhang**2) * slenderness
    cost = 0.10471 * weld**2 + 0.04811 * height * bar * (14 + length)
    stresses = [shear / 13600 - 1, bending / 30000 - 1, deflection / 0.25 - 1, 1 - buckling / load]
    return jnp.stack([*stresses, weld - bar, cost / 5 - 1, 0.125 - weld])
