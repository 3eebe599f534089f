# SPDX-License-Identifier: MIT OR GPL-2.0-only
# The entry points. Each one installs what it needs; README.md says what they do.

PREFIX ?= /usr/local
C_WARNINGS := -Wall -Wextra -Werror

.NOTPARALLEL:
.PHONY: demo module deb test test-long lint bench install clean

demo:
	@scripts/setup guests vm
	@scripts/demo

module:
ifdef KDIR
	@dir=$$(scripts/module --kdir '$(KDIR)' $(filter-out KDIR=%,$(MAKEOVERRIDES))) && echo "Built $$dir/puzzlefs.ko"
else
	@scripts/setup kernel
	@dir=$$(scripts/module $(MAKEOVERRIDES)) && echo "Built $$dir/puzzlefs.ko"
endif

deb:
	@scripts/setup deb
	@scripts/deb

test test-long:
	@scripts/setup kernel vm arm64 deb test
	@tests/run $(if $(filter test-long,$@),--long)

lint:
	@scripts/setup kernel test
	@tests/lint

bench:
	@scripts/setup kernel vm bench
	@bench/run

install:
	@PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' scripts/install

clean:
	rm -rf build target

build/probe: $(wildcard tests/vm/probe/*)
	@mkdir -p build
	$(CC) -O1 $(C_WARNINGS) -o $@ $(filter %.c,$^)

build/workload: bench/kernel/workload.c
	@mkdir -p build
	$(CC) -O2 $(C_WARNINGS) -o $@ $<
