"""The CPU that kernels are compiled for, and LLVM's part in compiling and loading them."""

import os
import sys
import uuid
from collections.abc import Sequence
from functools import cache
from typing import Any

from llvmlite import binding


@cache
def target() -> tuple[str, str]:
    """The CPU's name and its features."""
    features = os.environ.get("ROBUST_CPU_FEATURES")
    if features is not None:
        return "generic", features
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        return binding.get_host_cpu_name(), ""


def has_feature(name: str) -> bool:
    return f"+{name}" in target()[1].split(",")


def lane_count() -> int:
    """Four registers' worth, so that the CPU has other work while one waits for a result."""
    return 32 if has_feature("avx512f") else 16 if has_feature("avx2") else 8


@cache
def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = target()
    llvm_target = binding.Target.from_triple(binding.get_process_triple())
    return llvm_target.create_target_machine(name, features, opt=2, reloc="pic", codemodel="small", jit=True)


def object_code(assembly: str) -> bytes:
    """Compiles a module in LLVM's language. The graph is simplified already, so few passes are worth their time."""
    machine = _machine()
    with binding.create_context() as context, binding.parse_assembly(assembly, context) as module:
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        tuning = binding.create_pipeline_tuning_options()
        with (
            binding.create_pass_builder(machine, tuning) as builder,
            binding.create_new_module_pass_manager() as passes,
        ):
            passes.add_sroa_pass()
            passes.add_simplify_cfg_pass()
            passes.add_loop_rotate_pass()
            passes.run(module, builder)
        return machine.emit_object(module)


@cache
def _linker() -> Any:
    """JITLink keeps code near its constants, as the small code model needs. llvmlite has none for Windows."""
    return binding.create_lljit_compiler(_machine(), use_jit_link=sys.platform != "win32")


def linked(objects: Sequence[bytes], entry: str) -> Any:
    """The code stays in memory for as long as the result lives, which has the address of `entry` under that name."""
    library = binding.JITLibraryBuilder()
    for code in objects:
        library.add_object_img(code)
    return library.add_current_process().export_symbol(entry).link(_linker(), uuid.uuid4().hex)
