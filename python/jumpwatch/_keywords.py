"""Gives each keyword its key in the config, and its value the text that the config would have."""

import os
from collections.abc import Iterable, Mapping
from datetime import datetime, time, timedelta


def keywords_of(settings: Mapping[str, object]) -> list[tuple[str, str]]:
    keywords = []
    for keyword, value in settings.items():
        key = {"parameters": "set", "moves": "move"}.get(keyword, keyword.rstrip("_").replace("-", "_"))
        is_empty_list = key in ("set", "move") and not value
        if value is not None and value is not False and not is_empty_list:
            keywords.append((key, "true" if value is True else _text(value)))
    return keywords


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
