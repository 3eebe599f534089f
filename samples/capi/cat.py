#!/usr/bin/env python3
"""usage: cat.py DIR TAG PATH

Prints a file of an image, through libpuzzlefs and ctypes.
"""

import ctypes
import os
import sys
from contextlib import ExitStack
from ctypes import byref, c_size_t, c_uint64, c_void_p

library = ctypes.CDLL("libpuzzlefs.so.0")


class Error(ctypes.Structure):
    _fields_ = (("code", ctypes.c_int), ("message", ctypes.c_char * 508))


def call(function: str, *arguments: object) -> None:
    error = Error()
    if library[function](*arguments, byref(error)):
        raise OSError(error.code, error.message.decode())


def cat(directory: bytes, tag: bytes, path: bytes) -> None:
    image, file, count = c_void_p(), c_void_p(), c_size_t()
    buffer = ctypes.create_string_buffer(1 << 16)
    with ExitStack() as cleanup:
        call("puzzlefs_image_open", directory, tag, None, byref(image))
        cleanup.callback(library.puzzlefs_image_close, image)
        call("puzzlefs_file_open", image, path, byref(file))
        cleanup.callback(library.puzzlefs_file_close, file)
        offset, size = 0, c_size_t(len(buffer))
        while True:
            call("puzzlefs_file_read", file, c_uint64(offset), buffer, size, byref(count))
            if not count.value:
                return
            offset += sys.stdout.buffer.write(buffer.raw[: count.value])


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    try:
        cat(*map(os.fsencode, sys.argv[1:]))
    except OSError as error:
        sys.exit(str(error))
