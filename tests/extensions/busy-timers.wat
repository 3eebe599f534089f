;; Allows every open, and keeps all eight timers as busy as it can. It logs its life's stages.
(module
  (import "puzzlefs_v1" "timer_set" (func $set (param i32 i32 i32)))
  (import "puzzlefs_v1" "log" (func $log (param i32 i32)))
  (memory (export "memory") 1)
  (data (i32.const 0) "unmounted")
  (func $arm_all (local $id i32)
    (loop $next
      (call $set (local.get $id) (i32.const 0) (i32.const 1))
      (br_if $next (i32.lt_u (local.tee $id (i32.add (local.get $id) (i32.const 1))) (i32.const 8)))))
  (func (export "on_mount") (result i32)
    (call $log (i32.const 2) (i32.const 7))
    (call $arm_all)
    (i32.const 0))
  (func (export "on_timer") (param i32) (local $turns i32)
    (loop $spin
      (br_if $spin (i32.lt_u (local.tee $turns (i32.add (local.get $turns) (i32.const 1))) (i32.const 10000))))
    (call $arm_all))
  (func (export "authorize") (result i32)
    (call $arm_all)
    (i32.const 0))
  (func (export "on_unmount")
    (call $log (i32.const 0) (i32.const 9))))
