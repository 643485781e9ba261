"""Warnings that point to the caller's own line."""

import inspect
import warnings
from pathlib import Path

from kithdb.errors import FilterWarning

PACKAGE = Path(__file__).parent


def warn(message: str, category: type[Warning]) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and PACKAGE in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_filter(message: str) -> None:
    warn(message, FilterWarning)
