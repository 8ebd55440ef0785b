"""One program of a launch. Its threads go in step, and those that a branch has left behind catch up first."""

import re
from collections import deque
from functools import cache

import numpy as np

from ptx.arithmetic import TYPE, bits_of, dtype_of, function_of, typed
from ptx.memory import GlobalMemory, Memory, PtxError
from ptx.text import parse

WARP, FINISHED = 32, 1 << 30
HANDLERS = {
    "_move": rf"mov\.({TYPE})",
    "_load": rf"ld\.(param|global|shared)(\.v[248])?\.({TYPE})",
    "_store": rf"st\.(global|shared(::cta)?)(\.v[248])?\.({TYPE})",
    "_atomic": rf"(red|atom)\.global\.gpu\.relaxed\.(add|min|max)\.({TYPE})",
    "_copy": r"cp\.async\.c[ag]\.shared\.global",
    "_commit": r"cp\.async\.commit_group",
    "_wait": r"cp\.async\.wait_group",
    "_barrier": r"bar\.sync",
    "_shuffle": r"shfl\.sync\.(bfly|idx)\.b32",
    "_reduce": r"redux\.sync\.(add|min|max)\.[su]32",
    "_matrices": r"(ld|st)matrix\.sync\.aligned\.m8n8\.x[124](\.trans)?\.shared\.b16",
    "_jump": r"bra(\.uni)?|ret",
}
REDUCTIONS = {"add": np.add, "min": np.minimum, "max": np.maximum}


@cache
def _handler_of(opcode):
    if function_of(opcode):
        return Program._compute
    for name, pattern in HANDLERS.items():
        if re.fullmatch(pattern, opcode):
            return getattr(Program, name)
    raise PtxError(f"the opcode {opcode} is not known")


class Program:
    def __init__(self, code, number, parameters, memory, shared_bytes):
        self.code, self.threads = code, np.arange(code.threads)
        self.memory, self.shared = memory, Memory("shared", shared_bytes)
        known = {**parameters, "%ctaid.x": number, "global_smem": 0}
        self.registers = {name: np.full(code.threads, value % 2**64, np.uint64) for name, value in known.items()}
        self.registers["%tid.x"] = self.threads.astype(np.uint64)
        self.uncommitted, self.groups = [], deque()
        self.place, self.is_here = 0, None  # None where all threads are
        self.places = np.zeros(code.threads, np.int64)

    def run(self, handlers):
        while self.place < FINISHED:
            instruction, self.is_active = self.code.instructions[self.place], self.is_here
            if instruction.guard:
                holds = (self.get(instruction.guard.lstrip("!")) != 0) != instruction.guard.startswith("!")
                self.is_active = holds if self.is_here is None else holds & self.is_here
            self.place += 1
            handlers[self.place - 1](self, instruction, *instruction.operands)
            if self.is_here is not None:
                self._schedule(None, 0)

    def _schedule(self, is_leaving, target):
        self.places[slice(None) if self.is_here is None else self.is_here] = self.place
        if is_leaving is not None:
            self.places[is_leaving] = target
        self.place = int(self.places.min())
        is_here = self.places == self.place
        self.is_here = None if is_here.all() else is_here

    @property
    def active(self):
        return self.threads if self.is_active is None else self.threads[self.is_active]

    def get(self, word):
        if word not in self.registers:
            is_literal = re.fullmatch(r"-?\d\w*", word)
            value = int(re.sub(r"^0[fd]", "0x", word).removesuffix("U"), 0) if is_literal else 0xBAD0BAD0BAD0BAD0
            self.registers[word] = np.full(len(self.threads), value % 2**64, np.uint64)
        return self.registers[word]

    def set(self, word, bits):
        self.registers[word] = bits if self.is_active is None else np.where(self.is_active, bits, self.get(word))

    def _places(self, memory, address, width, threads):
        addresses = self.get(address.base)[threads].view(np.int64) + address.offset
        return memory.places(addresses % 2**32 if memory is self.shared else addresses, width)

    def _space(self, instruction):
        return self.memory if "global" in instruction.modifiers else self.shared

    def _read(self, memory, places, threads):
        if memory is self.shared and memory.in_flight[places].any():
            memory.fail("a thread reads the place of a copy that has not been waited for")
        return memory.read(places, threads)

    def _compute(self, instruction, target, *operands):
        self.set(target, bits_of(function_of(instruction.opcode)(*map(self.get, operands)), len(self.threads)))

    def _move(self, instruction, target, source):
        kind = instruction.modifiers[0]
        if isinstance(source, list):
            width = 8 * dtype_of(kind).itemsize // len(source)
            bits = sum(self.get(word) % 2**width << width * place for place, word in enumerate(source))
        else:
            bits = (self.get(source) != 0).astype(np.uint64) if kind == "pred" else self.get(source)
        targets = target if isinstance(target, list) else [target]
        for place, word in enumerate(targets):
            self.set(word, bits >> 8 * dtype_of(kind).itemsize // len(targets) * place)

    def _load(self, instruction, targets, address):
        kind, targets = instruction.modifiers[-1], targets if isinstance(targets, list) else [targets]
        if "param" in instruction.modifiers:
            return self.set(*targets, bits_of(typed(self.registers[address.base], kind), len(self.threads)))
        memory, threads, dtype = self._space(instruction), self.active, dtype_of(kind)
        values = np.zeros((len(self.threads), len(targets)), dtype)
        places = self._places(memory, address, values[0].nbytes, threads)
        values[threads] = self._read(memory, places, threads).view(dtype)
        for word, column in zip(targets, values.T.copy(), strict=True):
            self.set(word, bits_of(column, len(column)))
        return None

    def _store(self, instruction, address, sources):
        memory, threads, sources = self._space(instruction), self.active, np.atleast_1d(sources).tolist()
        values = np.stack([typed(self.get(word), instruction.modifiers[-1]) for word in sources], 1).view(np.uint8)
        places = self._places(memory, address, values.shape[1], threads)
        if memory.in_flight[places].any():
            memory.fail("a write may overtake a copy that has not been waited for")
        memory.write(places, threads, values[threads])

    def _atomic(self, instruction, *operands):
        (*_, operation, kind), (address, source), threads = instruction.modifiers, operands[-2:], self.active
        values = typed(self.get(source), kind)[threads]
        cells = self._places(self.memory, address, values.itemsize, threads)[:, 0] // values.itemsize
        whole = len(self.memory.bytes) // 8 * 8
        REDUCTIONS[operation].at(self.memory.bytes[:whole].view(values.dtype), cells, values)

    def _copy(self, instruction, target, source, width, read_width=None):
        """The bytes may land at any time from now until they are waited for. Where none are read, they are zeros."""
        threads, width = self.active, int(width, 0)
        reads = self.get(read_width or str(width))[threads] % 2**32 != 0
        values = np.zeros((len(threads), width), np.uint8)
        sources = self._places(self.memory, source, width, threads[reads])
        values[reads] = self.memory.read(sources, threads[reads])
        places = self._places(self.shared, target, width, threads)
        self.shared.check_write(places, threads, values)
        self.shared.in_flight[places] += 1
        self.memory.in_flight[sources] += 1
        self.uncommitted.append((places, sources, threads, threads[reads], values))

    def _commit(self, instruction):
        self.groups.append(self.uncommitted)
        self.uncommitted = []

    def _wait(self, instruction, may_remain):
        while len(self.groups) > int(may_remain):
            for places, sources, threads, readers, values in self.groups.popleft():
                self.shared.in_flight[places] -= 1
                self.memory.in_flight[sources] -= 1
                self.memory.read(sources, readers)
                self.shared.write(places, threads, values)

    def _barrier(self, instruction, number):
        if len(self.active) < len(self.threads):
            raise PtxError("only some threads reach a barrier")
        self.shared.barrier()
        self.memory.barrier()

    def _shuffle(self, instruction, target, source, lane, bounds, members):
        if (bounds, members) != ("31", "-1"):
            raise PtxError("a shuffle over part of a warp is not known")
        lane = (self.get(lane) % WARP).astype(np.int64)
        partners = self.threads ^ lane if "bfly" in instruction.modifiers else self.threads // WARP * WARP + lane
        self.set(target, self.get(source)[partners])

    def _reduce(self, instruction, target, source, members):
        if (self.get(members) % 2**32 != 2**32 - 1).any():
            raise PtxError("a reduction over part of a warp is not known")
        _, operation, kind = instruction.modifiers
        warps = typed(self.get(source), kind).reshape(-1, WARP)
        self.set(target, bits_of(REDUCTIONS[operation].reduce(warps, 1, warps.dtype).repeat(WARP), warps.size))

    def _matrices(self, instruction, *operands):
        """Eight lanes give the rows of each 8 × 8 matrix of halves, and each lane holds two neighbours in a row."""
        is_load = instruction.opcode.startswith("ld")
        words, address = operands if is_load else operands[::-1]
        for number, word in enumerate(words):
            rows = self._places(self.shared, address, 16, self.threads[self.threads % WARP // 8 == number])
            halves = rows.reshape(-1, 8, 8, 2)
            places = (halves.swapaxes(1, 2) if "trans" in instruction.modifiers else halves).reshape(-1, 4)
            if is_load:
                self.set(word, self._read(self.shared, places, self.threads).view(np.uint32)[:, 0].astype(np.uint64))
            else:
                self.shared.write(places, self.threads, typed(self.get(word), "b32")[:, None].view(np.uint8))

    def _jump(self, instruction, label=None):
        self._schedule(self.active, self.code.labels[label] if label else FINISHED)


def run(text, programs, arguments, shared_bytes):
    """One launch. Its arguments are numbers and tensors on the CPU, which it updates."""
    code, memory = parse(text), GlobalMemory([value for value in arguments if hasattr(value, "data_ptr")])
    handlers = [_handler_of(instruction.opcode) for instruction in code.instructions]
    values = [memory.addresses[value.data_ptr()] if hasattr(value, "data_ptr") else value for value in arguments]
    parameters = dict.fromkeys(code.parameters, 0) | dict(zip(code.parameters, values, strict=False))
    with np.errstate(all="ignore"):
        for memory.program in reversed(range(programs)):
            memory.barrier()
            Program(code, memory.program, parameters, memory, shared_bytes).run(handlers)
    memory.copy_back()
