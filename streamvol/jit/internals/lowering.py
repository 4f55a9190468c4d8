"""Shorter LLVM code for what kernels mostly do: arithmetic, counted loops, fields and items.

numba's general code resolves each operator's types a second time, and copies every array and range
to the stack before it is used. Whatever is not named here is still left to it.
"""

from typing import Any

import numba
from numba.core import cgutils, ir
from numba.core.lowering import Lower
from numba.np.arrayobj import load_item, store_item

types: Any = numba.types  # Its stubs lack most of what is used here.

_DATA, _SHAPE, _STRIDES = 4, 5, 6  # Places in numba's description of an array.


class DirectLower(Lower):  # type: ignore[misc]
    """Each ``_direct_`` method takes an expression of its kind. None leaves it to numba."""

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Assign):
            self.storevar(self.lower_assign(self._type(inst.target), inst), inst.target.name)
        elif isinstance(inst, ir.SetItem | ir.StaticSetItem) and (
            place := self._item(inst.target, inst)
        ):
            array = self._type(inst.target)
            value = self._cast_var(inst.value, array.dtype)
            store_item(self.context, self.builder, array, value, place)
        else:
            super().lower_inst(inst)

    def storevar(self, value: Any, name: str) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca(self, name: str, kind: Any) -> Any:
        return cgutils.alloca_once(self.builder, self.context.get_value_type(kind))

    def lower_expr(self, result: Any, expr: Any) -> Any:
        direct = getattr(self, f"_direct_{expr.op}", None)
        if direct and (found := direct(expr)):
            return self.context.cast(self.builder, *found, result)
        return super().lower_expr(result, expr)

    def _direct_binop(self, expr: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        numbers = all(isinstance(one, types.Number | types.Boolean) for one in signature.args)
        if not numbers or expr.static_rhs is not ir.UNDEFINED:  # A fixed power is multiplied out.
            return None
        operator = self.context.typing_context._lookup_global(expr.fn)
        operands = list(map(self._cast_var, (expr.lhs, expr.rhs), signature.args))
        value = self.context.get_function(operator, signature)(self.builder, operands)
        return value, signature.return_type

    def _direct_getattr(self, expr: Any) -> Any:
        if not isinstance(row := self._type(expr.value), types.Record):
            return None
        nested = isinstance(field := row.typeof(expr.attr), types.NestedArray)
        item = self.context.get_data_type(field.dtype if nested else field)
        record = self.loadvar(expr.value.name)
        place = cgutils.get_record_member(self.builder, record, row.offset(expr.attr), item)
        if nested:
            facts = [None, None, field.nitems, field.size, None, field.shape, field.strides]
            described = self.context.get_value_type(field)(facts)
            return self.builder.insert_value(described, place, _DATA), field
        align = None if row.aligned else 1
        return self.context.unpack_value(self.builder, field, place, align), field

    def _direct_getitem(self, expr: Any) -> Any:
        if not (place := self._item(expr.value, expr)):
            return None
        array = self._type(expr.value)
        return load_item(self.context, self.builder, array, place), array.dtype

    _direct_static_getitem = _direct_getitem

    def _direct_call(self, expr: Any) -> Any:
        function = getattr(self._type(expr.func), "typing_key", None)
        if function is len and isinstance(self._type(array := expr.args[0]), types.Array):
            return self.builder.extract_value(self.loadvar(array.name), [_SHAPE, 0]), types.intp
        if (
            function is range
            and self.fndesc.calltypes[expr].return_type == types.range_state64_type
        ):
            given = [self._cast_var(one, types.int64) for one in expr.args]
            start = [] if len(given) > 1 else [cgutils.intp_t(0)]
            step = [] if len(given) > 2 else [cgutils.intp_t(1)]
            return self._made(types.range_state64_type, *start, *given, *step)
        return None

    def _direct_getiter(self, expr: Any) -> Any:
        if self._type(expr.value) != types.range_state64_type:
            return None
        start, stop, step = self._parts(expr.value, 3)
        counter = cgutils.alloca_once_value(self.builder, start)
        return self._made(types.range_iter64_type, counter, stop, step)

    def _direct_iternext(self, expr: Any) -> Any:
        if self._type(expr.value) != types.range_iter64_type:
            return None
        builder, (counter, stop, step) = self.builder, self._parts(expr.value, 3)
        builder.store(builder.add(now := builder.load(counter), step, flags=["nsw"]), counter)
        rising = builder.icmp_signed(">", step, step.type(0))
        below, above = (builder.icmp_signed(order, now, stop) for order in "<>")
        pair = types.Pair(types.int64, types.boolean)
        return self._made(pair, now, builder.select(rising, below, above))

    def _direct_pair_first(self, expr: Any) -> Any:
        return self._parts(expr.value, 1)[0], self._type(expr.value).first_type

    def _direct_pair_second(self, expr: Any) -> Any:
        return self._parts(expr.value, 2)[1], self._type(expr.value).second_type

    def _item(self, array: Any, access: Any) -> Any:
        """A pointer to what is accessed, if that is one item, named by signed integers."""
        kind = self._type(array)
        index = access.index if isinstance(access.index, ir.Var) else access.index_var
        if index is None or not isinstance(kind, types.Array) or self.context.enable_boundscheck:
            return None
        several = isinstance(self._type(index), types.BaseTuple)
        kinds = list(self._type(index)) if several else [self._type(index)]
        signed = all(isinstance(one, types.Integer) and one.signed for one in kinds)
        if not signed or len(kinds) != kind.ndim:
            return None
        builder, described = self.builder, self.loadvar(array.name)
        values = self._parts(index, kind.ndim) if several else [self.loadvar(index.name)]
        at = [self.context.cast(builder, values[n], one, types.intp) for n, one in enumerate(kinds)]

        def sizes(place: int) -> list[Any]:
            return [builder.extract_value(described, [place, axis]) for axis in range(kind.ndim)]

        data, strides = (
            builder.extract_value(described, _DATA),
            kind.layout == "A" and sizes(_STRIDES),
        )
        return cgutils.get_item_pointer2(
            self.context, builder, data, sizes(_SHAPE), strides, kind.layout, at, wraparound=True
        )

    def _type(self, variable: Any) -> Any:
        return self.typeof(variable.name)

    def _parts(self, variable: Any, count: int) -> Any:
        return cgutils.unpack_tuple(self.builder, self.loadvar(variable.name), count)

    def _made(self, kind: Any, *parts: Any) -> Any:
        value = self.context.get_constant_undef(kind)
        for place, part in enumerate(parts):
            value = self.builder.insert_value(value, part, place)
        return value, kind
