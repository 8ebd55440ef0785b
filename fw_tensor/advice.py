"""Messages name arguments as `name=` or `name=value`. Each way into the library spells them as its caller has them.

Advice about an argument that the caller lacks is left out, so a message never asks for what cannot be done.
"""

import re
from collections.abc import Callable, Collection

ARGUMENTS = frozenset(
    [
        "format",
        "directed",
        "source",
        "target",
        "weight",
        "no_edge",
        "duplicates",
        "decimal",
        "header",
        "encoding",
        "cross_zones",
        "amount",
        "lookup",
        "vertex",
        "method",
        "backend",
        "dtype",
        "negative_cycles",
        "out",
        "sources",
        "targets",
        "limit",
        "count",
        "bins",
        "threads",
        "penalties",
        "layer",
        "mode",
        "crs",
        "alpha",
        "max_iterations",
        "connectivity",
        "kappa",
        "block_size",
    ]
)
# Quoted text, and a call that is written out with its own arguments, stay as they are.
_MENTION = re.compile(r"(?<![\w=])'[^']*'|\w\([^()]*\)|(?<![\w'/.-])([a-z_]+)=('[^']*'|\[[^]]*\]|[\w.+-]*\w|)")

Spell = Callable[[str, str], str | None]  # an argument and its value, as the caller would write them, if it can


def respelled(message: str, spell: Spell) -> str:
    def spelled(text: str, *, may_drop: bool) -> str:
        mentions = [found for found in _MENTION.finditer(text) if found[1] in ARGUMENTS]
        for found in reversed(mentions):
            if (spelling := spell(found[1], found[2])) is None and may_drop:
                return ""
            text = text[: found.start()] + (spelling or found[0]) + text[found.end() :]
        return text

    cause, *clauses = message.split("; ")
    advice = (
        ", or ".join(filter(None, (spelled(way, may_drop=True) for way in each.split(", or ")))) for each in clauses
    )
    return "; ".join([spelled(cause, may_drop=False), *filter(None, advice)])


def among(parameters: Collection[str]) -> Spell:
    return lambda name, value: f"{name}={value}" if name in parameters else None
