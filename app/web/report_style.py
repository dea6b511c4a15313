"""The hindcast report's style sheet. A report that the page opens falls under the page's policy,
which must therefore name it."""

import base64
import hashlib
from pathlib import Path

STYLE = (Path(__file__).parent / "templates" / "report.css").read_text(encoding="utf-8")
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()}'"
