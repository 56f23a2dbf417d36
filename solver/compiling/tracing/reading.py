"""A function's code as blocks of simple statements. numba reads the bytecode, so no source is needed."""

import dis
import functools
import inspect
import types
import warnings
from typing import Any, NamedTuple

from numba.core import bytecode, interpreter, ir, postproc

from ..function import Refusal

_REFUSED = {"IMPORT_NAME": "it imports inside a function", "STORE_GLOBAL": "it assigns to a global variable"}
MERGE = "_update_from_bytecode"  # numba's name for the method that ** calls on a dictionary


class Code(NamedTuple):
    blocks: dict[int, Any]  # by labels that rise with the code
    live: dict[int, set[str]]  # the variables that each block may still read
    ends: dict[int, int]  # the last block of each loop, by its first
    has_loop: bool  # one that is written out, and builds no list


class _Reader(interpreter.Interpreter):
    """Without the limits that serve numba's own compiler: on ** in a call, and on closures over later variables."""

    def post_process(self, peepholes: list[Any], found: Any) -> Any:
        unwanted = (
            interpreter.peep_hole_call_function_ex_to_call_function_kw,
            interpreter.peep_hole_fuse_dict_add_updates,
        )
        return super().post_process([peephole for peephole in peepholes if peephole not in unwanted], found)

    def op_LOAD_CLOSURE(self, inst: Any, res: str) -> None:
        self.store(ir.Const(None, self.loc), res)  # a frame finds its cells by name


@functools.lru_cache(maxsize=1024)
def _read(code: types.CodeType, place: tuple[str, int]) -> Code:
    instructions, patched = list(dis.get_instructions(code)), bytearray(code.co_code)
    for op in instructions:
        if op.opname in _REFUSED or (op.opname == "STORE_DEREF" and op.argval in code.co_freevars):
            line = (op.positions and op.positions.lineno) or code.co_firstlineno
            raise Refusal(_REFUSED.get(op.opname, "it assigns to a nonlocal variable"), (code.co_filename, line))
        if op.opname == "DICT_MERGE":  # it differs only in refusing a repeated key
            patched[op.offset] = dis.opmap["DICT_UPDATE"]
    cells = tuple(types.CellType(None) for _ in code.co_freevars)
    identity = bytecode.FunctionIdentity.from_function(
        types.FunctionType(code.replace(co_code=bytes(patched)), {}, closure=cells)
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = _Reader(identity).interpret(bytecode.ByteCode(identity))
            postproc.PostProcessor(found).run(False)
    except Exception:  # numba reports unsupported bytecode under many exception types
        raise Refusal("it has a statement that cannot be compiled", place) from None
    lifetime = found.variable_lifetime
    ends = {header: max(loop.body) for header, loop in lifetime.cfg.loops().items()}
    collects = code.co_flags & inspect.CO_GENERATOR or any(op.opname == "LIST_APPEND" for op in instructions)
    return Code(found.blocks, lifetime.livemap, ends, bool(ends) and not collects)


def read(code: types.CodeType) -> Code:
    return _read(code, (code.co_filename, code.co_firstlineno))
