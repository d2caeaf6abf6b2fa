"""Wording: times, amounts and sentences in each language."""
