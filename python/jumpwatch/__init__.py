"""Price shocks and jump tests on ticks, bars and returns.

`replay` runs the whole monitor on a file or a frame of prices, `analyze` runs every test on returns that you already
have, `empirical` gives the papers' tables for your prices, and `Monitor` watches a feed of your own. Their keywords
are the flags of the `jumpwatch` command, so ``shock_days=20`` is ``--shock-days 20``.
Bad input raises `ValueError` with that command's message.
"""

from ._commands import JumpwatchWarning, analyze, empirical, replay
from ._monitor import Monitor
from ._native import __version__
from ._results import Analysis, Empirical, Event, Replay

__all__ = [
    "Analysis",
    "Empirical",
    "Event",
    "JumpwatchWarning",
    "Monitor",
    "Replay",
    "__version__",
    "analyze",
    "empirical",
    "replay",
]
