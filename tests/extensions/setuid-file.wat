;; Generates a setuid file.
(module
  (import "puzzlefs_v1" "file_create" (func $create (param i32 i32 i32 i32 i32)))
  (memory (export "memory") 1)
  (data (i32.const 0) "/su")
  (func (export "generate") (result i32)
    (call $create (i32.const 0) (i32.const 3) (i32.const 0x9ed) (i32.const 0) (i32.const 0))
    (i32.const 0)))
