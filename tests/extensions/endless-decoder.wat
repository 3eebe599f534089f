;; A decoder that never returns.
(module
  (memory (export "memory") 9)
  (func (export "reserve") (param $len i32) (result i32) (i32.const 0))
  (func (export "decode") (param i32 i32 i32 i32) (result i32)
    (loop $again (br $again))
    (unreachable)))
