"""Where compiled code is kept."""

import atexit
import functools
import os
import shutil
import tempfile
from pathlib import Path


@functools.cache
def cache_root() -> Path:
    """$SPARSE_BSDE_CACHE, else sparse-bsde in the user's cache folder, else a temporary folder."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("SPARSE_BSDE_CACHE") or Path(base, "sparse-bsde")).absolute()
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        root = Path(tempfile.mkdtemp(prefix="sparse-bsde-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root
