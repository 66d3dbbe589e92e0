"""Type names that every layer shares."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A float, an array or a PyTensor symbol. A model's formulas serve all three.
Real: TypeAlias = Any
