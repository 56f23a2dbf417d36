"""Named tuples that kernels pass by address.

numba passes a tuple as all of its fields, and an array as seven or more. A walker has hundreds, and the code that
moves them would take longer to compile than the arithmetic. A *record* is laid out once, when it comes from Python.
A kernel can read its fields by name, and can neither make, unpack nor return one.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils, imputils
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, typeof_impl, unbox

Class = TypeVar("Class", bound=type)


class Record(types.Type):
    def __init__(self, name: str, fields: dict[str, types.Type]) -> None:
        self.fields = fields
        # The name is the type's identity, and part of the key under which compiled code is cached.
        super().__init__(name=f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:16]}")


def record(cls: Class) -> Class:
    """Decorate a NamedTuple."""

    @typeof_impl.register(cls)
    def _(value: Any, context: Any) -> Record:
        return Record(cls.__name__, {name: typeof(item) for name, item in value._asdict().items()})

    return cls


@register_model(Record)
class _Model(models.PrimitiveModel):
    """A pointer to the fields. A record within a record lies there whole."""

    def __init__(self, manager: Any, kind: Record) -> None:
        members = (manager.lookup(field) for field in kind.fields.values())
        self.layout: Any = ir.LiteralStructType(
            [member.layout if isinstance(member, _Model) else member.get_value_type() for member in members]
        )
        super().__init__(manager, kind, self.layout.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Nothing writes to a record and all of it may be read, so its fields can be loaded ahead of a loop."""
        value.add_attribute("noalias")
        value.attributes.align = 8
        value.attributes.dereferenceable = cpu_target.target_context.get_abi_sizeof(self.layout)
        return value


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = Record

    def generic_resolve(self, kind: Record, name: str) -> types.Type | None:  # type: ignore[override]
        return kind.fields.get(name)


@lower_getattr_generic(Record)
def _field(context: Any, builder: Any, kind: Record, value: Any, name: str) -> Any:
    field, place = kind.fields[name], cgutils.gep_inbounds(builder, value, 0, list(kind.fields).index(name))
    return (
        place if isinstance(field, Record) else imputils.impl_ret_borrowed(context, builder, field, builder.load(place))
    )


@unbox(Record)
def _unbox(kind: Record, given: Any, c: Any) -> NativeValue:
    """The caller holds the tuple for as long as the kernel runs, so its arrays are borrowed."""

    def fill(kind: Record, given: Any, address: Any) -> None:
        for k, field in enumerate(kind.fields.values()):
            item, place = c.pyapi.tuple_getitem(given, k), cgutils.gep_inbounds(c.builder, address, 0, k)
            if isinstance(field, Record):
                fill(field, item, place)
            elif isinstance(field, types.Array):
                c.pyapi.numba_array_adaptor(item, c.builder.bitcast(place, c.pyapi.voidptr))
            else:
                c.builder.store(c.unbox(field, item).value, place)

    address = cgutils.alloca_once(c.builder, c.context.data_model_manager[kind].layout)
    fill(kind, given, address)
    return NativeValue(address)
