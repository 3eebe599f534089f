#!/bin/sh
# Builds @NAME@.wasm with $CLANG, or else the first clang that is installed.
set -eu
cd "$(dirname "$0")"

for clang in ${CLANG:-clang /usr/bin/clang-[0-9]*}; do
	command -v "$clang" >/dev/null || continue
	"$clang" --target=wasm32 -O2 -Wall -Wextra -nostdlib -mbulk-memory -I sdk \
		-Wl,--no-entry,--stack-first,-z,stack-size=32768,--export=__stack_pointer \
		./*.c -o @NAME@.wasm
	exit
done
echo "This needs clang and lld." >&2
exit 1
