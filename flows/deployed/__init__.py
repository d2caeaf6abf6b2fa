"""The Prefect flows that the service offers.

A new one is a file here with a flow of the same name, a line in ``FLOWS``, and the key of any
schedule in ``fdcore.settings.service.Schedule``. Its docstring describes it in Prefect's UI.
"""

FLOWS = ("forecast", "refit", "backtest", "outliers", "watch", "profile", "impact", "ack")
