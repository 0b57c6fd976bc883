"""The optional packages, asked for before any work is done."""

from importlib.util import find_spec

from knm.errors import KnmError

_PACKAGES = {"matplotlib": "matplotlib", "sklearn": "scikit-learn"}


def require(module: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise KnmError(
            f"{purpose} needs {_PACKAGES[module]}: install knm's `analysis` extra, "
            'with pip install ".[analysis]" in its folder'
        )
