"""Runs cases in wasmtime, for the differential test.

Each line of input is a module, and then its exports to call or look at, all in hex and parted by
semicolons. Arguments follow a function's name. Each line of output is the transcript.
"""

import ctypes
import math
import struct
import sys
import zlib

import wasmtime  # type: ignore[import-not-found,unused-ignore]

TRAPS = {
    "UNREACHABLE": "Unreachable",
    "MEMORY_OUT_OF_BOUNDS": "MemoryOutOfBounds",
    "TABLE_OUT_OF_BOUNDS": "TableOutOfBounds",
    "INDIRECT_CALL_TO_NULL": "UninitializedElement",
    "INTEGER_DIVISION_BY_ZERO": "DivideByZero",
    "INTEGER_OVERFLOW": "IntegerOverflow",
    "BAD_CONVERSION_TO_INTEGER": "InvalidConversion",
    "BAD_SIGNATURE": "IndirectCallMismatch",
}
FLOATS = {"f32": ("f", "I"), "f64": ("d", "Q")}


def parse(word: str) -> float | None:
    kind, _, number = word.partition(":")
    if kind in FLOATS:
        real, bits = FLOATS[kind]
        return float(struct.unpack(real, struct.pack(bits, int(number)))[0])
    return int(number) if number else None


def show(kind: str, value: object) -> str:
    if isinstance(value, float):
        real, bits = FLOATS[kind]
        number = struct.unpack(bits, struct.pack(real, value))[0]
        return "nan" if math.isnan(value) else f"{kind}:{number}"
    if kind in ("i32", "i64"):
        return f"{kind}:{value}"
    return "ref" if isinstance(value, wasmtime.Func) else "null"


def observe(
    store: wasmtime.Store, item: wasmtime.Func | wasmtime.Global | wasmtime.Memory, args: list[str]
) -> str:
    if isinstance(item, wasmtime.Memory):
        size = item.data_len(store)
        return f"memory {size} {zlib.crc32(ctypes.string_at(item.data_ptr(store), size))}"
    if isinstance(item, wasmtime.Global):
        return show(str(item.type(store).content), item.value(store))
    kinds = [str(kind) for kind in item.type(store).results]
    try:
        results = item(store, *map(parse, args))
    except wasmtime.Trap as trap:
        return f"trap {TRAPS[trap.trap_code.name if trap.trap_code else trap.message]}"
    results = results if len(kinds) > 1 else [results]
    return " ".join(["returned", *map(show, kinds, results)])


def run(engine: wasmtime.Engine, line: str) -> list[str]:
    code, *requests = line.rstrip("\n").split(";")
    module = wasmtime.Module(engine, bytes.fromhex(code))
    with wasmtime.Store(engine) as store:
        try:
            exports = wasmtime.Instance(store, module, []).exports(store)
        except (wasmtime.Trap, wasmtime.WasmtimeError):
            return ["no instance"]
        split = (request.split(" ") for request in requests)
        return [
            observe(store, exports[bytes.fromhex(name).decode()], args) for name, *args in split
        ]


def main() -> None:
    config = wasmtime.Config()
    config.cranelift_opt_level = "none"
    config.parallel_compilation = False
    config.cranelift_nan_canonicalization = True
    engine = wasmtime.Engine(config)
    for line in sys.stdin:
        print(";".join(run(engine, line)), flush=True)


main()
