"""Readings from files, as their publishers wrote them.

One file goes through these stages, each of which guesses only what the settings leave open:

=========================  ==========================================================
bytes to a table of text   ``unpack``, ``encodings``, ``delimited``, ``workbooks``
the header                 ``header``, ``turning``, ``torn``
times                      ``timing``, ``stamps``, ``dates``, ``zones``
whose readings, of what    ``roles``, ``layout``, ``naming``, ``words``
numbers                    ``gathering``, ``numbers``, ``marks``, ``ordering``
=========================  ==========================================================

``understanding`` runs them, ``formats`` adds the standards (``ndbc``, ``cf``), ``matching`` turns
the result into a network's variables and units, and ``source`` does so for a folder of files.
"""

from .source import absent_variables

__all__ = ["absent_variables"]
