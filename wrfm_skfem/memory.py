"""How much memory a solve may count on."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def available_memory() -> float:
    """Return the bytes of this machine or container, where the system tells."""
    limits = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
