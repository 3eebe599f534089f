;; At each open it outputs the image's digest, and the caller's cgroup, command and namespaces.
(module
  (import "puzzlefs_v1" "image_digest" (func $image_digest (param i32 i32) (result i32)))
  (import "puzzlefs_v1" "output" (func $output (param i32 i32) (result i32)))
  (import "puzzlefs_v1" "request" (func $request (param i32) (result i64)))
  (import "puzzlefs_v1" "request_text" (func $text (param i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (func $line (param $len i32) (drop (call $output (i32.const 0) (local.get $len))))
  (func $number (param $value i64) (local $at i32)
    (local.set $at (i32.const 20))
    (loop $digits
      (i64.store8 (local.tee $at (i32.sub (local.get $at) (i32.const 1)))
        (i64.add (i64.const 48) (i64.rem_u (local.get $value) (i64.const 10))))
      (br_if $digits (i64.ne (local.tee $value (i64.div_u (local.get $value) (i64.const 10))) (i64.const 0))))
    (drop (call $output (local.get $at) (i32.sub (i32.const 20) (local.get $at)))))
  (func (export "authorize") (result i32) (local $field i32)
    (call $line (call $image_digest (i32.const 0) (i32.const 4096)))
    (call $line (call $text (i32.const 0) (i32.const 0) (i32.const 4096)))
    (call $line (call $text (i32.const 1) (i32.const 0) (i32.const 4096)))
    (local.set $field (i32.const 11))
    (loop $namespaces
      (call $number (call $request (local.get $field)))
      (br_if $namespaces (i32.le_u (local.tee $field (i32.add (local.get $field) (i32.const 1))) (i32.const 17))))
    (i32.const 0)))
