"""The tight loop against py-evm's own, on random code: the same gas, stack, memory and failure."""

import random

from eth.db.atomic import AtomicDB
from eth.vm import opcode_values as op
from eth.vm.chain_context import ChainContext
from eth.vm.forks.shanghai import ShanghaiVM
from eth.vm.message import Message

from flexledger.ledger import evm
from flexledger.ledger.shortcuts import QuickVM

ACCOUNT = bytes(range(20))
VALUES = [0, 1, 2, 4, 31, 32, 33, 64, 96, 97, 128, 255, 256, 257, 2**255, 2**256 - 1]
OPCODES = [
    *range(op.ADD, op.SIGNEXTEND + 1),
    *range(op.LT, op.SAR + 1),
    *range(op.DUP1, op.SWAP16 + 1),
    *[op.POP, op.MSTORE8, op.MSIZE, op.PC, op.GAS, op.PUSH0, op.CALLER, op.CALLDATALOAD, op.RETURNDATASIZE],
]


def push(*values):
    return b"".join(bytes([op.PUSH32]) + value.to_bytes(32) for value in values)


def program(draw):
    code = push(7, 96) + bytes([op.MSTORE]) + push(*draw.choices(VALUES, k=draw.choice([0, 18, 18, 18])))
    for _ in range(draw.randrange(25)):
        near, kind = draw.choices(VALUES[:11], k=4), draw.random()
        if kind < 0.5:
            code += push(*draw.choices(VALUES, k=2)) + bytes([draw.choice(OPCODES)])
        elif kind < 0.7:
            code += push(draw.getrandbits(256), near[0]) + bytes([draw.choice([op.MSTORE, op.MLOAD])])
        elif kind < 0.88:
            code += push(*near, draw.choice([4, 4, 4, 2]), draw.choice([17, 18, 21, 2**64, 2**64]))
            code += bytes([op.STATICCALL])
        elif kind < 0.98:
            # To the JUMPDEST after it, or to one that is only a push's data.
            target = len(code) + 67 + draw.choice([2] * 8 + [1, 0])
            code += push(draw.randrange(2), target)
            code += bytes([draw.choice([op.JUMP, op.JUMPI]), op.PUSH1, op.JUMPDEST, op.JUMPDEST])
        else:
            code += draw.randbytes(3)
    overflow = bytes([op.JUMPDEST, op.PUSH0]) + push(len(code)) + bytes([op.JUMP])
    return code + draw.choice([b""] * 20 + [bytes([op.PUSH4, 1])] * 5 + [overflow])


def outcome(machine, code, gas):
    state = machine.build_state(AtomicDB(), evm.genesis(1, 0), ChainContext(1))
    context = state.get_transaction_context_class()(gas_price=0, origin=ACCOUNT)
    done = state.computation_class.apply_message(state, Message(gas, ACCOUNT, ACCOUNT, 0, b"data", code), context)
    stack = [value if isinstance(value, int) else int.from_bytes(value) for value in done._stack.values]
    failure = type(done.error).__name__ if done.is_error else None
    return failure, done.get_gas_used(), stack, bytes(done._memory._bytes), done.return_data, done.output


def test_random_code_ends_as_py_evm_ends_it():
    draw, failures = random.Random(1), set()
    for _ in range(600):
        code = program(draw)
        used = outcome(ShanghaiVM, code, 30_000)[1]
        for gas in (30_000, used, used - 1, draw.randrange(used)):
            expected = outcome(ShanghaiVM, code, gas)
            assert outcome(QuickVM, code, gas) == expected, (code.hex(), gas)
            failures.add(expected[0])
    assert failures >= {None, "OutOfGas", "InsufficientStack", "FullStack", "InvalidJumpDestination"}


def test_random_storage_writes_give_py_evms_state_roots():
    def roots(machine):
        draw, db, header = random.Random(2), AtomicDB(), evm.genesis(1, 0)
        for _ in range(40):
            state = machine.build_state(db, header, ChainContext(1))
            state.set_nonce(ACCOUNT, 1)
            read = [state.get_storage(ACCOUNT, slot) for slot in range(0, 300, 7)]
            for _ in range(draw.choice([1, 3, 80])):
                state.set_storage(ACCOUNT, draw.randrange(300), draw.choice(VALUES[:3] + VALUES[-2:]))
                if draw.random() < 0.003:
                    state.delete_storage(ACCOUNT)
            state.persist()
            header = header.copy(state_root=state.state_root)
            yield read, state.state_root

    assert list(roots(QuickVM)) == list(roots(ShanghaiVM))
