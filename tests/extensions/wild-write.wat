;; A policy that asks the host to write at an address that wraps around.
;; Only opens by user 1000 set it off, so that a test can see other callers go on.
(module
  (import "puzzlefs_v1" "request" (func $request (param i32) (result i64)))
  (import "puzzlefs_v1" "request_path" (func $path (param i32 i32) (result i32)))
  (memory (export "memory") 1)
  (func $misbehave
    (drop (call $path (i32.const -2) (i32.const 4096))))
  (func (export "authorize") (result i32)
    (if (i64.eq (call $request (i32.const 1)) (i64.const 1000))
      (then (call $misbehave)))
    (i32.const 0)))
