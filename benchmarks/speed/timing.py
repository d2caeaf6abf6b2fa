"""What the cases share."""

from collections.abc import Callable

from benchmarks.measuring import Answer, timed

# A case's name, our CPU seconds, the peer's, the target ratio, and whether ours is as good.
Result = tuple[str, float, float, float, bool]


def warm(work: Callable[[], Answer]) -> tuple[float, Answer]:
    """The least CPU time of three runs, since the first also loads the compiled code."""
    return timed(work, runs=3)
