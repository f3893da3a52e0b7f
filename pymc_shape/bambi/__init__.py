"""Shape-constrained terms in Bambi's formulas. Needs the `bambi` extra."""

from importlib.metadata import PackageNotFoundError, version

try:
    _found = version("bambi")
except PackageNotFoundError:
    _found = "none"
# Bambi has no interface for new kinds of term, so only the series that is tested is allowed.
if not _found.startswith("0.21."):
    raise ImportError(
        f"pymc_shape.bambi needs Bambi 0.21, on PyMC 6 and Python 3.12 or later, but found "
        f'{_found}. Run: pip install "pymc-shape[bambi]"'
    )

from pymc_shape.bambi.model import Model

__all__ = ["Model"]
