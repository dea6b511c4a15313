"""Large arrays as JSON: base64 is a third the size of decimal lists, and loads far faster."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Json

_TYPES = {"float16": "<f2", "float32": "<f4", "float64": "<f8", "int16": "<i2", "int32": "<i4"}


def pack(array: NDArray[Any]) -> Json:
    data = base64.b64encode(array.astype(_TYPES[array.dtype.name]).tobytes()).decode()
    return {"type": array.dtype.name, "shape": list(array.shape), "data": data}


def unpack(packed: Json) -> NDArray[Any]:
    data = base64.b64decode(packed["data"], validate=True)
    return np.frombuffer(data, _TYPES[packed["type"]]).reshape(packed["shape"]).copy()
