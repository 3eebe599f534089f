;; The smallest policy.
(module
  (memory (export "memory") 1)
  (func (export "authorize") (result i32) (i32.const 0)))
