"""State that is a few named arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


class Part:
    """Its state is those of its public attributes that are arrays. They are restored by name."""

    def arrays(self) -> Arrays:
        found = vars(self).items()
        return {n: a for n, a in found if isinstance(a, np.ndarray) and not n.startswith("_")}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take saved arrays. A field of a record that they lack keeps the value of a fresh one."""
        for name, saved in arrays.items():
            restored = saved.copy()
            if saved.dtype.names:
                restored = np.resize(getattr(self, name), len(saved))
                _copy_fields(saved, restored)
            setattr(self, name, restored)


def _copy_fields(source: NDArray[Any], target: NDArray[Any]) -> None:
    for name in source.dtype.names or ():
        if source.dtype[name].names:
            _copy_fields(source[name], target[name])
        else:
            target[name] = source[name]
