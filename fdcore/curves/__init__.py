"""Functional data analysis on arrays of ``(curve, point)``, with NaN in gaps (see ``sample``).

Representing: bases, smoothing, local_smoothing, constrained, registration.
Summarising: fpca, archetypes, depth (with the boxplot). Outliers: detectors.
Predicting the next curve: pairs, arh, kernel, region. A later period's: next_period.
"""
