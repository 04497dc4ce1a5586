"""Keeps pandapower's chatter from the user."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """pandapower advertises numba, which only slows small grids down, and a divergence warns many times."""
    logger = logging.getLogger("pandapower.auxiliary")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.disabled = was_disabled
