"""In a clone, `compiler` and `solvers` are symbolic links. On Windows git may write text files instead."""

import sys
from pathlib import Path

_PACKAGE = Path(__file__).parent

if (_PACKAGE / "compiler").is_file():
    sys.modules[__package__ or ""].__path__.append(str(_PACKAGE.parent))
