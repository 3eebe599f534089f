;; A policy that calls itself without end.
;; Only opens by user 1000 set it off, so that a test can see other callers go on.
(module
  (import "puzzlefs_v1" "request" (func $request (param i32) (result i64)))
  (memory (export "memory") 1)
  (func $misbehave
    (call $misbehave))
  (func (export "authorize") (result i32)
    (if (i64.eq (call $request (i32.const 1)) (i64.const 1000))
      (then (call $misbehave)))
    (i32.const 0)))
