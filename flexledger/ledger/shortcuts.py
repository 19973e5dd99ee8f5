"""py-evm's Shanghai machine, with its commonest instructions run in one tight loop.

Only the plain case of each is run here. Whatever could fail or grow memory is left to py-evm, so results and gas are
its own. A test compares the two on random code.
"""

import operator
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from eth.vm import opcode_values as op
from eth.vm.code_stream import CodeStream
from eth.vm.forks.shanghai import ShanghaiVM
from eth.vm.forks.shanghai.computation import ShanghaiComputation
from eth.vm.forks.shanghai.state import ShanghaiState

from flexledger.ledger.storage_trie import QuickAccounts

WORD = 2**256 - 1
STACK_LIMIT = 1_024
# No instruction here costs more, save a copy, which looks for itself.
MOST_GAS = 10
# Shanghai has no instruction to copy memory, so Vyper calls this precompiled contract.
IDENTITY = 4
IDENTITY_ADDRESS = IDENTITY.to_bytes(20)
WARM_CALL_GAS, IDENTITY_GAS, IDENTITY_WORD_GAS = 100, 15, 3

PUSH, BINARY, DUP, MLOAD, MSTORE, SWAP, JUMPI, JUMP, POP, ISZERO, JUMPDEST, STATICCALL, OTHER = range(13)
# Its kind, its argument, its gas, the stack items that it needs, and where the next one begins.
Instruction = tuple[int, Any, int, int, int]

# The top of the stack is the first operand.
_BINARY: dict[int, tuple[Callable[[int, int], int], int]] = {
    op.ADD: (operator.add, 3),
    op.SUB: (operator.sub, 3),
    op.MUL: (operator.mul, 5),
    op.LT: (operator.lt, 3),
    op.GT: (operator.gt, 3),
    op.EQ: (operator.eq, 3),
    op.AND: (operator.and_, 3),
    op.OR: (operator.or_, 3),
    op.XOR: (operator.xor, 3),
    op.SHL: (lambda bits, value: value << min(bits, 256), 3),
    op.SHR: (lambda bits, value: value >> min(bits, 256), 3),
}
_PLAIN: dict[int, tuple[int, Any, int, int]] = {
    **{code: (BINARY, function, gas, 2) for code, (function, gas) in _BINARY.items()},
    **{op.DUP1 + n: (DUP, -1 - n, 3, n + 1) for n in range(16)},
    **{op.SWAP1 + n: (SWAP, -2 - n, 3, n + 2) for n in range(16)},
    op.PUSH0: (PUSH, 0, 2, 0),
    op.MLOAD: (MLOAD, None, 3, 1),
    op.MSTORE: (MSTORE, None, 3, 2),
    op.JUMPI: (JUMPI, None, 10, 2),
    op.JUMP: (JUMP, None, 8, 1),
    op.POP: (POP, None, 2, 1),
    op.ISZERO: (ISZERO, None, 3, 1),
    op.JUMPDEST: (JUMPDEST, None, 1, 0),
    op.STATICCALL: (STATICCALL, None, 0, 6),
}


@lru_cache(64)
def _decoded(code: bytes) -> tuple[dict[int, Instruction], frozenset[int]]:
    """The instructions by their positions, and the positions that a jump may reach."""
    instructions: dict[int, Instruction] = {}
    at = 0
    while at < len(code):
        if op.PUSH1 <= code[at] <= op.PUSH32:
            size = code[at] - op.PUSH0
            value = int.from_bytes(code[at + 1 : at + 1 + size].ljust(size, b"\0"))
            instructions[at] = PUSH, value, 3, 0, at + 1 + size
        else:
            instructions[at] = *_PLAIN.get(code[at], (OTHER, None, 0, 0)), at + 1
        at = instructions[at][-1]
    return instructions, frozenset(at for at in instructions if code[at] == op.JUMPDEST)


def _run(computation: Any, code: bytes) -> Iterator[int]:
    """Run the code, and yield the opcodes that py-evm must run. The stack holds only integers."""
    instructions, targets = _decoded(code)
    stack, meter, stream = computation._stack.values, computation._gas_meter, computation.code
    memory, gas, at, end = computation._memory._bytes, meter.gas_remaining, 0, len(code)
    push, pop = stack.append, stack.pop
    while at < end:
        kind, argument, cost, needed, following = instructions[at]
        if gas >= MOST_GAS and needed <= len(stack) < STACK_LIMIT:
            if kind == PUSH:
                push(argument)
            elif kind == BINARY:
                push(argument(pop(), pop()) & WORD)
            elif kind == DUP:
                push(stack[argument])
            elif kind == MLOAD and (start := stack[-1]) + 32 <= len(memory):
                stack[-1] = int.from_bytes(memory[start : start + 32])
            elif kind == MSTORE and (start := stack[-1]) + 32 <= len(memory):
                pop()
                memory[start : start + 32] = pop().to_bytes(32)
            elif kind == SWAP:
                stack[-1], stack[argument] = stack[argument], stack[-1]
            elif kind == JUMPI and stack[-1] in targets:
                target = pop()
                following = target if pop() else following
            elif kind == JUMP and stack[-1] in targets:
                following = pop()
            elif kind == POP:
                pop()
            elif kind == ISZERO:
                stack[-1] = 0 if stack[-1] else 1
            elif kind == STATICCALL:
                cost = _copy(computation, stack, memory, gas)
            elif kind != JUMPDEST:
                cost = 0
            if cost:
                gas -= cost
                at = following
                continue
        meter.gas_remaining, stream.program_counter = gas, at + 1
        yield code[at]
        memory, gas, at = computation._memory._bytes, meter.gas_remaining, stream.program_counter
        if stack and isinstance(stack[-1], bytes):
            stack[-1] = int.from_bytes(stack[-1])
    meter.gas_remaining = gas
    yield op.STOP


def _copy(computation: Any, stack: list[int], memory: bytearray, gas: int) -> int:
    """Make a call to the identity contract, and return its gas; or do nothing, and return zero.

    Only after one that py-evm made, which has warmed and touched the account, and has shown that the depth allows it.
    """
    room, target, size, source, address, offered = stack[-6:]
    last = computation.children[-1] if computation.children else None
    if address != IDENTITY or last is None or last.msg.to != IDENTITY_ADDRESS or last.is_error:
        return 0
    cost = IDENTITY_GAS + IDENTITY_WORD_GAS * ((size + 31) // 32)
    left = gas - WARM_CALL_GAS
    if cost > min(offered, left - left // 64) or max(source + size, target + room) > len(memory):
        return 0
    computation.return_data = data = bytes(memory[source : source + size])
    memory[target : target + min(room, size)] = data[:room]
    stack[-6:] = [1]
    return WARM_CALL_GAS + cost


class _Code(CodeStream):
    steps: Iterator[int]

    def __iter__(self) -> Iterator[int]:
        return self.__dict__.pop("steps")  # type: ignore[no-any-return]  # Handed over, to leave no cycle behind.


class _Computation(ShanghaiComputation):
    def __init__(self, state: Any, message: Any, transaction_context: Any) -> None:
        super().__init__(state, message, transaction_context)
        self.code = _Code(message.code)
        self.code.steps = _run(self, message.code)


class _State(ShanghaiState):
    computation_class = _Computation
    account_db_class = QuickAccounts


class QuickVM(ShanghaiVM):
    _state_class = _State
