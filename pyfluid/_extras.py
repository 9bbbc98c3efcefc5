"""Optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'this needs {package}: run pip install {package}, or pip install ".[{extra}]" in a clone of pyfluid '
            f"for the extra pyfluid[{extra}]"
        ) from error
