;; A policy that imports a host call of the generate hook.
(module
  (import "puzzlefs_v1" "file_write" (func (param i32 i32)))
  (memory (export "memory") 1)
  (func (export "authorize") (result i32) (i32.const 0)))
