"""Functional data analysis on arrays of ``(curve, point)``, with NaN in gaps (see ``sample``).

Representing: bases, wavelets, smoothing, local_smoothing, constrained, registration.
Summarising: fpca, robust_fpca, archetypes, depth, boxplot. Outliers: detectors, kinds.
Predicting the next curve: pairs, arh, kernel, region. A later period's: seasonal, refitted.
"""
