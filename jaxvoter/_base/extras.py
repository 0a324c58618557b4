"""Optional dependencies."""

import importlib
import importlib.metadata
import json
import shlex
from types import ModuleType


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which is in the {extra!r} extra. "
            f"Install it with: {_install_command(extra)}"
        ) from error


def _install_command(extra: str) -> str:
    """The command that adds an extra from wherever this copy came from."""
    import urllib.parse
    import urllib.request  # slow to import

    try:
        origin = json.loads(
            importlib.metadata.distribution("jaxvoter").read_text("direct_url.json") or ""
        )
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return f'pip install ".[{extra}]" (in a clone of jaxvoter)'
    url = origin["url"]
    if "vcs_info" in origin:
        # Older pip refuses "name @ URL" if the URL has no host.
        url = url.replace("file:///", "file://localhost/", 1)
        url = f"{origin['vcs_info']['vcs']}+{url}@{origin['vcs_info']['commit_id']}"
    elif url.startswith("file:"):  # and it refuses -e with anything but a path
        flag = "-e " if origin.get("dir_info", {}).get("editable") else ""
        path = urllib.request.url2pathname(urllib.parse.urlparse(url).path)
        return f"pip install {flag}{shlex.quote(f'{path}[{extra}]')}"
    return f"pip install {shlex.quote(f'jaxvoter[{extra}] @ {url}')}"
