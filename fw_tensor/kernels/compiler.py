"""Numba and LLVM: from a Python function to IR, and from IR to an object file that needs neither.

Only the build imports this, or a process that lacks some unit.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
from llvmlite import binding
from numba import extending, types
from numba.core.typing.templates import make_intrinsic_template
from numba.np import arrayobj

from fw_tensor.errors import BackendError
from fw_tensor.kernels.entry import entry_module, numba_type
from fw_tensor.kernels.interpreter import PYTHON_FUNCTIONS
from fw_tensor.kernels.isa import InstructionSet
from fw_tensor.kernels.signatures import Signature, TupleShape
from fw_tensor.kernels.units import Unit

# Kernels allocate nothing, so they need no reference counts, which would slow their inner loops.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
INLINE_OPTIONS = {**OPTIONS, "forceinline": True}
C_FUNCTIONS = ("pow", "memcmp", "bcmp")

_kept_alive: list[Any] = []  # Numba's types refer to their functions only weakly
_method_names: set[str] = set()


def declare_helper(function: Any, *, is_inlined: bool) -> None:
    dispatcher = numba.njit(**(INLINE_OPTIONS if is_inlined else OPTIONS))(function)
    _kept_alive.append(dispatcher)
    function._numba_type_ = getattr(dispatcher, "_numba_type_", None)


def declare_intrinsic(handle: Any, define: Callable[..., Any]) -> None:
    handle._numba_type_ = types.Function(make_intrinsic_template(handle, define, define.__name__, kwargs={}))


def declare_method(method: Callable[..., Any]) -> None:
    name = method.__name__
    if name in _method_names:
        return
    _method_names.add(name)

    @wraps(method)  # for its parameters, which all methods of this name share
    def resolve(self: Any, *arguments: Any, **named: Any) -> Any:
        return getattr(self.instance_class, name, None)

    extending.overload_method(types.BaseNamedTuple, name, strict=False, jit_options=INLINE_OPTIONS)(resolve)


def drop_negative_indices() -> None:
    """Kernels never count from the end, and allowing for that costs every index three instructions.

    This changes Numba for the whole process, so only the build's own processes do it.
    """
    arrayobj.fix_integer_index = lambda context, builder, kind, index, size: context.cast(
        builder, index, kind, types.intp
    )


def lower_kernel(function: Callable[..., Any], shape: TupleShape, signature: Signature, *, may_reorder: bool) -> str:
    """The IR of a kernel and of its entry."""
    config: Any = numba.config
    if config.DISABLE_JIT:
        raise BackendError("a kernel must be compiled for this, and Numba's settings turn its compiler off")
    dispatcher: Any = numba.njit(fastmath=may_reorder and {"reassoc", "nnan", "nsz"}, **OPTIONS)(function)
    dtypes = iter(signature)
    arguments = tuple(numba_type(item, dtypes) for item in shape.items)
    dispatcher.compile(arguments)
    result = dispatcher.overloads[arguments]
    module = binding.parse_assembly(result.library.get_llvm_str())
    module.link_in(binding.parse_assembly(str(entry_module(result.target_context, result.fndesc))))
    return str(module)


def _optimised(ir_text: str, unit: Unit, isa: InstructionSet, triple: str) -> tuple[Any, Any]:
    machine = binding.Target.from_triple(triple).create_target_machine(
        isa.cpu, opt=2 if unit.is_shaped else 3, jit=True
    )
    module = binding.parse_assembly(ir_text)
    module.triple, module.data_layout = triple, str(machine.target_data)
    options = binding.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    builder = binding.create_pass_builder(machine, options)
    if unit.is_shaped:
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_loop_rotate_pass()
    else:
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name not in unit.exports:
                value.linkage = "internal"
        passes = builder.getModulePassManager()
    passes.run(module, builder)
    return module, machine


def object_code(ir_text: str, unit: Unit, isa: InstructionSet) -> bytes:
    module, machine = _optimised(ir_text, unit, isa, binding.get_process_triple())
    called = {function.name for function in module.functions if function.is_declaration}
    if unknown := {name for name in called - {*PYTHON_FUNCTIONS, *C_FUNCTIONS} if not name.startswith("llvm.")}:
        raise TypeError(f"{unit.name} calls {', '.join(unknown)}, which a process without Numba may lack")
    return bytes(machine.emit_object(module))


def assembly(unit: Unit, isa: InstructionSet, triple: str) -> str:
    """A unit's machine code as text, for any kind of machine."""
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    module, machine = _optimised(unit.lower(), unit, isa, triple)
    return str(machine.emit_assembly(module))
