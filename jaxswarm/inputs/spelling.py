"""Settings as people type and read them: in the command, the explorer and a table's labels."""

from typing import Any

_WORDS = {"true": True, "false": False, "none": None}


def read_value(text: str) -> Any:
    """A number, true, false, none, a pair `a:b`, or else a word."""
    text = text.strip()
    if ":" in text:
        return tuple(map(read_value, text.split(":")))
    for read in (int, float):
        try:
            return read(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def spell(value: Any) -> str:
    """What `read_value` reads back. A function is given by its name."""
    if isinstance(value, tuple):
        return ":".join(map(spell, value))
    return getattr(value, "__name__", "function") if callable(value) else str(value)


def assignments(spelt: dict[str, str]) -> str:
    return " ".join(f"{name}={text}" for name, text in spelt.items())
