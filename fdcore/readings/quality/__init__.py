"""Quality control: QARTOD's gross range, spike, flat line and neighbour tests.

The tests are causal: a flag uses readings up to its own time alone, so a backtest sees the flags
that the service saw.
"""
