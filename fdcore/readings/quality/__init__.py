"""From readings as received to values on the network's steps, each with a QARTOD flag.

A value's flag rests on readings up to its own time alone, so a backtest sees the flags that the
service saw.
"""
