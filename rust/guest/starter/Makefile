.PHONY: all test clean

all:
	sh build.sh

test: all
	sh test.sh

clean:
	rm -rf target @NAME@.wasm
