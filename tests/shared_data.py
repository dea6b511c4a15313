"""Real data lies outside the repository; tests that read it skip when it is absent."""

import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("INFLOWCAST_SHARED", Path(__file__).parents[2] / "shared"))
DATA = SHARED / "data"
needs_real_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real data is not here")
