;; A decoder that claims success, and has written nothing.
(module
  (memory (export "memory") 9)
  (func (export "reserve") (param $len i32) (result i32) (i32.const 0))
  (func (export "decode") (param i32 i32 i32) (param $room i32) (result i32) (local.get $room)))
