"""Simulated pairs of a curve and its successor."""

import numpy as np

GRID = np.linspace(0, 1, 6)
RHO = 0.25 * np.exp(-4 * (GRID[:, None] - GRID - 0.2) ** 2)


def linear_pairs(count, seed=0):
    rng = np.random.default_rng(seed)
    curves = np.zeros((count + 1, 6))
    for n in range(count):
        curves[n + 1] = RHO @ curves[n] + rng.normal() + 0.5 * rng.normal(size=6)
    return curves[:-1] + 10, curves[1:] + 10


def bent_pairs(count, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    height = rng.normal(size=(count, 1))
    return height * GRID, np.abs(height) * (1 - GRID) + noise * rng.normal(size=(count, 6))
