"""From the text of one kernel to its instructions."""

import re
from functools import cache
from typing import NamedTuple


class Instruction(NamedTuple):
    guard: str | None  # a predicate, perhaps after "!"
    opcode: str
    modifiers: tuple[str, ...]
    operands: tuple  # each is a word, a list of words, or an `Address`


class Address(NamedTuple):
    base: str
    offset: int


class Code(NamedTuple):
    threads: int
    parameters: list[str]
    instructions: list[Instruction]
    labels: dict[str, int]


def _operand(word):
    if word.startswith("{"):
        return re.findall(r"[^\s,{}]+", word)
    if word.startswith("["):
        base, _, offset = re.sub(r"[\s\[\]]", "", word).partition("+")
        return Address(base, int(offset or 0))
    return word


@cache
def parse(text):
    head, _, body = re.sub(r"//.*|(?m:^\s*\.loc\b.*)", "", text).partition(".section")[0].partition("{")
    instructions, labels = [], {}
    for statement in body.split(";"):
        before, guard, opcode, rest = re.match(r"(?s)((?:[\s{}]|\$\w+:)*)(?:@(\S+)\s+)?(\S*)(.*)", statement).groups()
        labels |= dict.fromkeys(re.findall(r"\$\w+", before), len(instructions))
        if opcode and not opcode.startswith("."):  # declarations say nothing that the instructions do not
            operands = map(_operand, re.findall(r"\{.*?\}|\[.*?\]|[^\s,]+", rest))
            instructions.append(Instruction(guard, opcode, tuple(opcode.split(".")[1:]), tuple(operands)))
    threads = int(re.search(r"\.(?:req|max)ntid (\d+)", head)[1])
    return Code(threads, re.findall(r"\w+_param_\d+", head), instructions, labels)
