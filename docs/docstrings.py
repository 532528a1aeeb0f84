"""Turns the package's docstrings into Markdown for the reference."""

import re

import griffe

_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.M)
_SETTING = re.compile(r"^(\w+(?:, \w+)*): ", re.M)


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_) -> None:
        if obj.docstring is not None:
            text = _SETTING.sub(r"\n**\1**: ", obj.docstring.value).replace("\n    ", "\n  ")
            text = text if "Args:" not in text else obj.docstring.value
            obj.docstring.value = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", text)
