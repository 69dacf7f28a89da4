"""Settings as people read them. The stored files keep every digit."""

import json
import re
from typing import Any

_LONG_DECIMAL = re.compile(r"(?<![\w.])\d+\.\d{5,}(?:e[-+]?\d+)?(?![\w.])")


def rounded(text: str) -> str:
    """With long decimals, such as a study draws, cut to four significant digits."""
    return _LONG_DECIMAL.sub(lambda match: f"{float(match[0]):.4g}", text)


def as_typed(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).replace('"', "")


def setting(key: str, value: Any) -> str:
    return f"{key}={rounded(as_typed(value))}"


def counted(number: int, noun: str) -> str:
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def duration(seconds: float) -> str:
    """No more exactly than an estimate deserves."""
    if seconds < 90:
        return counted(max(1, round(seconds)), "second")
    if seconds < 90 * 60:
        return counted(round(seconds / 60), "minute")
    return f"{seconds / 3600:.1f} hours"


def joined(words: list[str]) -> str:
    """As in "a, b and c". Semicolons part words that hold commas."""
    if len(words) < 2:
        return "".join(words)
    if any("," in word for word in words) and len(words) > 2:
        return f"{'; '.join(words[:-1])}; and {words[-1]}"
    return f"{', '.join(words[:-1])} and {words[-1]}"
