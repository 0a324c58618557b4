"""Counts what a program that XLA has compiled for a GPU does in one block of events.

On a GPU, nearly every instruction of the compiled text is one kernel, or one copy that costs as
much to launch. The host runs the loops and branches. It waits for the device at each branch, and at
each turn of a loop, unless the compiler knows how many turns there will be.

The text does not say how often a loop of unknown length turns. The engine's loops have names, from
which that follows if a block has a given number of events:

    per_block   one turn is one block
    per_event   it makes the events, one in each turn or as many as its name says, as in "_x4"
    in_chunks   it turns once for each chunk of events
    seldom      most blocks skip it, so only its first check is counted

A loop around one of events turns until it has covered its share of them. Any other loop is counted
as if it turned once, and a branch as if its dearest side were taken.
"""

import dataclasses
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxvoter._engine.xla.indexing import CHUNK

# Instructions that only name or regroup what is in memory already.
FREE = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast"),
    *("opt-barrier", "after-all", "add-dependency"),
}
# Those that write into their first operand, each with the operand that says how much they write.
IN_PLACE = {"dynamic-update-slice": 1, "scatter": 2}

COMPUTATION = re.compile(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", re.M | re.S)
INSTRUCTION = re.compile(r"^\s*(?:ROOT )?%([\w.-]+) = (.*?) ([a-z][\w-]*)\((.*?)\)(,.*)?$", re.M)
ARRAY = re.compile(r"\b(pred|[a-z]+\d+)\[([\d,]*)\]")


class Instruction(NamedTuple):
    shape: str
    operation: str
    operands: list[str]
    attributes: str

    def called(self, role: str) -> str:
        return re.search(rf"\b{role}=%([\w.-]+)", self.attributes)[1]

    @property
    def branches(self) -> list[str]:
        named = re.findall(r"(?:true|false)_computation=%([\w.-]+)", self.attributes)
        listed = re.search(r"branch_computations=\{(.*?)\}", self.attributes)
        return named or re.findall(r"%([\w.-]+)", listed[1])

    @property
    def scope(self) -> str:
        """The name that the engine has given to this loop, if any."""
        named = re.search(r'op_name="[^"]*?(\w+)\)*/(?:vmap\(\)/)*while"', self.attributes)
        return named[1] if named else ""

    @property
    def known_turns(self) -> int | None:
        known = re.search(r'"known_trip_count":\{"n":"(\d+)"', self.attributes)
        return int(known[1]) if known else None


class Write(NamedTuple):
    entries: int
    entry_bytes: int
    is_rewritten: bool  # whether it is a copy or a select of an array that was there before


@dataclasses.dataclass(frozen=True)
class Cost:
    kernels: float = 0
    waits: float = 0
    written: float = 0  # bytes
    rewritten: frozenset[int] = frozenset()  # the entries of each array that is copied or selected

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.kernels + other.kernels,
            self.waits + other.waits,
            self.written + other.written,
            self.rewritten | other.rewritten,
        )

    def times(self, turns: float) -> "Cost":
        if not turns:
            return Cost()
        return Cost(self.kernels * turns, self.waits * turns, self.written * turns, self.rewritten)


class Program:
    def __init__(self, text: str) -> None:
        self.computations: dict[str, dict[str, Instruction]] = {}
        for is_entry, name, body in COMPUTATION.findall(text):
            self.computations[name] = {
                result: Instruction(shape, operation, re.findall(r"%([\w.-]+)", operands), rest)
                for result, shape, operation, operands, rest in INSTRUCTION.findall(body)
            }
            if is_entry:
                self.entry = name

    def block(self, events: int) -> Cost:
        """The cost of one turn of the loop over blocks, if a block has so many `events`."""
        (loop,) = (loop for loop in self.loops(self.entry) if loop.scope == "per_block")
        return self.turn(loop, events)

    def loops(self, computation: str) -> Iterator[Instruction]:
        """All those within it, however deep."""
        for instruction in self.computations[computation].values():
            if instruction.operation == "while":
                yield instruction
            for inner in self.inner(instruction):
                yield from self.loops(inner)

    def inner(self, instruction: Instruction) -> list[str]:
        if instruction.operation == "while":
            return [instruction.called("body")]
        if instruction.operation == "call":
            return [instruction.called("to_apply")]
        return instruction.branches if instruction.operation == "conditional" else []

    def cost(self, computation: str, events: float) -> Cost:
        total = Cost()
        for name, instruction in self.computations[computation].items():
            inner = self.inner(instruction)
            if instruction.operation == "while":
                turns = self.turns(instruction, events)
                is_divided = turns and self.events_a_turn(instruction) is not None
                events_a_turn = events / turns if is_divided else events
                total += self.turn(instruction, events_a_turn).times(turns)
                if instruction.known_turns is None:  # the last check, which ends it
                    total += self.check(instruction)
            elif inner:
                costs = [self.cost(one, events) for one in inner]
                total += max(costs, key=lambda cost: cost.kernels)
                total += Cost(waits=instruction.operation == "conditional")
            elif instruction.operation not in FREE:
                arrays = list(self.writes(computation, name))
                written = sum(array.entries * array.entry_bytes for array in arrays)
                rewritten = frozenset(array.entries for array in arrays if array.is_rewritten)
                total += Cost(kernels=1, written=written, rewritten=rewritten)
        return total

    def turn(self, loop: Instruction, events: float) -> Cost:
        body = self.cost(loop.called("body"), events)
        return body + self.check(loop) if loop.known_turns is None else body

    def check(self, loop: Instruction) -> Cost:
        return self.cost(loop.called("condition"), events=0) + Cost(waits=1)

    def turns(self, loop: Instruction, events: float) -> float:
        if loop.known_turns is not None:
            return loop.known_turns
        if loop.scope == "seldom":
            return 0
        step = self.events_a_turn(loop)
        return 1 if step is None else max(1, events / step)

    def events_a_turn(self, loop: Instruction) -> int | None:
        """None if one turn can serve any number of events."""
        named = re.fullmatch(r"per_event(?:_x(\d+))?", loop.scope)
        if named:
            return int(named[1] or 1)
        if loop.scope == "in_chunks":
            return CHUNK
        for inner in self.computations[loop.called("body")].values():
            if inner.operation == "while" and inner.known_turns and "per_event" in inner.scope:
                return inner.known_turns * self.events_a_turn(inner)
        return None

    def writes(self, computation: str, name: str) -> Iterator[Write]:
        """One for each array that an instruction gives."""
        instructions = self.computations[computation]
        instruction = instructions[name]
        operation = instruction.operation
        if operation == "fusion":
            fused = instruction.called("calls")
            yield from self.writes(fused, list(self.computations[fused])[-1])
        elif operation in ("tuple", "bitcast"):
            for operand in instruction.operands:
                yield from self.writes(computation, operand)
        else:
            is_rewritten = self.passes_on(computation, name)
            if operation in IN_PLACE:
                instruction = instructions[instruction.operands[IN_PLACE[operation]]]
            for kind, lengths in ARRAY.findall(instruction.shape):
                entries = math.prod(int(length) for length in lengths.split(",") if length)
                entry_bytes = 1 if kind == "pred" else int(re.sub(r"\D", "", kind)) // 8
                yield Write(entries, entry_bytes, is_rewritten)

    def passes_on(self, computation: str, name: str) -> bool:
        """Whether an instruction gives one of its kernel's inputs again, in some or all chains."""
        instruction = self.computations[computation][name]
        if instruction.operation in ("select", "bitcast"):
            chosen_from = instruction.operands[-2:]
            return any(self.passes_on(computation, operand) for operand in chosen_from)
        return instruction.operation in ("copy", "parameter")
