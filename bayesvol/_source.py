"""The package's own source, which decides the text of all that it prints."""

import functools
import hashlib
import time
from pathlib import Path

from bayesvol._importing import STARTED

_PACKAGE = Path(__file__).parent


@functools.cache
def source_digest() -> str | None:
    """Hash every module, or give None if the files may not be the code that is running."""
    digest, paths = hashlib.sha256(), sorted(_PACKAGE.rglob("*.py"))
    try:
        for path in paths:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    except OSError:
        return None
    return digest.hexdigest() if paths and is_unchanged() else None


def is_unchanged() -> bool:
    """Tell whether no module was written since the package was imported, as by an upgrade."""
    try:
        found = [path.stat() for path in _PACKAGE.rglob("*.py")]
    except OSError:
        return False
    now = time.time()
    return not any(STARTED < at <= now for one in found for at in (one.st_mtime, one.st_ctime))
