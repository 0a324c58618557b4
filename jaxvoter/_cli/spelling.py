"""The library's messages name Python arguments. On the command line, those are flags."""

import re
from collections.abc import Collection

_VALUE = r"""\"[\w.-]+\"|'[\w.-]+'|\([\d, ]+\)|-?\w+(?:[.+-]\w+)*"""
_WORDS = re.compile(
    # Quoted text and calls such as QVoter(q=2) are matched first, and so left as they are.
    r"""(?<![\w=])(?:'[^']*'|"[^"]*")|\w+\([^)]*\)"""
    # A name, unless it is part of a flag, a path or the name of a file.
    rf"|(?<![\w./\\-])(?P<name>[a-z_]+)(?:(?P<equals>=)(?P<value>{_VALUE})?|(?![\w/\\:-]|\.\w))"
)


def with_flags(message: str, flags: Collection[str]) -> str:
    """`message`, with `max_time` as --max-time and `method="dual"` as --method dual."""
    offered = set(re.findall(r"--[\w-]+", message))

    def spelled(match: re.Match[str]) -> str:
        name = match["name"] or ""
        flag = "--" + name.replace("_", "-")
        is_subject = match.start() == 0 and message.startswith(f"{name} must ")
        is_argument = match["equals"] or "_" in name or is_subject  # and not just a word
        is_offered = any(other.startswith(flag) for other in offered)
        if flag not in flags or is_offered or not is_argument:
            return match[0]
        value = match["value"] or "True"
        if value in ("True", "False"):
            return flag if value == "True" else f"--no-{flag[2:]}"
        return " ".join([flag, *re.findall(r"[\w.+-]+", value)])

    return _WORDS.sub(spelled, message)
