"""Air quality indices of a forecast. Their tables are data, in ``settings/indices/``."""
