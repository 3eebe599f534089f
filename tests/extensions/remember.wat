;; The smallest policy whose answers are remembered.
(module
  (import "puzzlefs_v1" "remember" (func $remember))
  (memory (export "memory") 1)
  (func (export "authorize") (result i32) (call $remember) (i32.const 0)))
