;; A policy that logs terminal escapes until its fuel is spent.
;; Only opens by user 1000 set it off, so that a test can see other callers go on.
(module
  (import "puzzlefs_v1" "request" (func $request (param i32) (result i64)))
  (import "puzzlefs_v1" "log" (func $log (param i32 i32)))
  (memory (export "memory") 1)
  (func $misbehave
    (i64.store (i32.const 0) (i64.const 0x0a4a325b1b))
    (loop $again (call $log (i32.const 0) (i32.const 5)) (br $again)))
  (func (export "authorize") (result i32)
    (if (i64.eq (call $request (i32.const 1)) (i64.const 1000))
      (then (call $misbehave)))
    (i32.const 0)))
