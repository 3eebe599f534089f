;; A policy that starts with 4 GiB of memory.
(module
  (memory (export "memory") 65536)
  (func (export "authorize") (result i32) (i32.const 0)))
