"""Compares two builds of a decoder in wasmtime's interpreter, Pulley. scripts/simd-gain runs it."""

import sys
import time
from pathlib import Path

import lz4.block  # type: ignore[import-not-found,unused-ignore]
import wasmtime  # type: ignore[import-not-found,unused-ignore]

CHUNK = 64 << 10
MOST = 1 << 20
FUEL = 1 << 60
ROUNDS = 5


class Decoder:
    def __init__(self, path: str, counts: bool) -> None:
        config = wasmtime.Config()
        config.target, config.consume_fuel = "pulley64", counts
        self.store = wasmtime.Store(wasmtime.Engine(config))
        if counts:
            self.store.set_fuel(FUEL)
        module = wasmtime.Module.from_file(self.store.engine, path)
        self.exports = wasmtime.Instance(self.store, module, []).exports(self.store)
        self.at = self.exports["reserve"](self.store, 3 * CHUNK)

    def seconds(self, chunks: list[tuple[bytes, bytes]]) -> float:
        """The CPU time of decoding each chunk, whose result is checked."""
        memory, decode, total = self.exports["memory"], self.exports["decode"], 0.0
        for plain, stored in chunks:
            memory.write(self.store, stored, self.at + CHUNK)
            start = time.thread_time()
            decode(self.store, self.at + CHUNK, len(stored), self.at, len(plain))
            total += time.thread_time() - start
            assert memory.read(self.store, self.at, self.at + len(plain)) == plain
        return total


def main(without: str, with_simd: str, *files: str) -> None:
    for file in files:
        data = Path(file).read_bytes()[:MOST]
        parts = [data[at : at + CHUNK] for at in range(0, len(data), CHUNK)]
        chunks = [(it, lz4.block.compress(it, store_size=False)) for it in parts]
        counters = [Decoder(it, True) for it in (without, with_simd)]
        for counter in counters:
            counter.seconds(chunks)
        fuel = [(FUEL - it.store.get_fuel()) / len(data) for it in counters]
        decoders = [Decoder(it, False) for it in (without, with_simd)]
        rounds = [[it.seconds(chunks) for it in decoders] for _ in range(ROUNDS)]
        speed = [len(data) / min(times) / 1e6 for times in zip(*rounds, strict=True)]
        print(
            f"{file}: {fuel[0]:.2f} instructions a byte, and {fuel[1]:.2f} with SIMD;",
            f"{speed[0]:.1f} MB/s, and {speed[1]:.1f} with SIMD",
        )


main(*sys.argv[1:])
