"""The default detector: a sequential likelihood-ratio test for a step, at any hour.

``usual`` says what a station should read, ``together`` takes out what the stations share,
``surprise`` what the last hours foretold. ``suspects`` weighs the rest as evidence of a step,
and ``ledger`` follows each step that was raised to its end. ``loop`` is their order.
"""

from .detector import Steps

__all__ = ["Steps"]
