"""Which code this process is running, as far as the files on disk can tell.

The files may be edited while a notebook runs, and modules load at any time until their first use.
So they stand for the running code only if none has been touched since the package was imported.
"""

import hashlib
import os
from pathlib import Path

_PACKAGE = Path(__file__).parent


def _stamps() -> dict[str, tuple[int, int]]:
    """When each source file was last written, and its size."""
    stamps = {}
    for folder, _, names in os.walk(_PACKAGE):
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            try:
                status = os.stat(path)
            except OSError:  # removed just now, or an editor's dangling link
                continue
            stamps[path] = (status.st_mtime_ns, status.st_size)
    return stamps


_AT_IMPORT = _stamps()


def running_code() -> str | None:
    """A digest of the sources, or None if they may no longer be what was imported."""
    digest = hashlib.sha256()
    try:
        for path in sorted(_AT_IMPORT):
            digest.update(Path(path).read_bytes())
    except OSError:
        return None
    return digest.hexdigest() if _stamps() == _AT_IMPORT else None
