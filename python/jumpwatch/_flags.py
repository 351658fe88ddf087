"""Turns keywords into the command's flags, which check them."""

import os
from collections.abc import Iterable, Mapping
from datetime import datetime, time, timedelta


def flags_of(settings: Mapping[str, object]) -> list[str]:
    flags = []
    for keyword, value in settings.items():
        flag = "--" + {"parameters": "set", "moves": "move"}.get(keyword, keyword.rstrip("_").replace("_", "-"))
        if value is True:
            flags.append(flag)
        elif value is not None and value is not False and not (flag in ("--set", "--move") and not value):
            flags.append(f"{flag}={_text(value)}")
    return flags


def _text(value: object) -> str:
    if isinstance(value, str | bytes | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping):
        return ",".join(f"{name}={_text('auto' if item is None else item)}" for name, item in value.items())
    if isinstance(value, Iterable):
        return ",".join(map(_text, value))
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}".rstrip("0").rstrip(".") + "s"
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return str(value)
