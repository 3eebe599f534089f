;; An LZ4 decoder that turns bad after `build` has tested it. It tells by its memory limit:
;; honest with the default, endless with ext_memory=4M, and lying with ext_memory=1M.
(module
  (memory (export "memory") 9)
  (global $from (mut i32) (i32.const 0))
  (func $byte (result i32)
    (i32.load8_u (global.get $from))
    (global.set $from (i32.add (global.get $from) (i32.const 1))))
  (func $length (param $length i32) (result i32) (local $more i32)
    (if (i32.eq (local.get $length) (i32.const 15))
      (then (loop $next
        (local.set $length (i32.add (local.get $length) (local.tee $more (call $byte))))
        (br_if $next (i32.eq (local.get $more) (i32.const 255))))))
    (local.get $length))
  (func (export "reserve") (param i32) (result i32) (i32.const 0))
  (func (export "decode") (param $stored i32) (param $len i32) (param $to i32) (param $room i32) (result i32)
    (local $token i32) (local $count i32) (local $back i32)
    (if (i32.lt_s (memory.grow (i32.const 64)) (i32.const 0))
      (then
        (if (i32.lt_s (memory.grow (i32.const 16)) (i32.const 0)) (then (return (local.get $room))))
        (loop $forever (br $forever))))
    (global.set $from (local.get $stored))
    (loop $sequence
      (local.set $count (call $length (i32.shr_u (local.tee $token (call $byte)) (i32.const 4))))
      (memory.copy (local.get $to) (global.get $from) (local.get $count))
      (local.set $to (i32.add (local.get $to) (local.get $count)))
      (global.set $from (i32.add (global.get $from) (local.get $count)))
      (if (i32.eq (global.get $from) (i32.add (local.get $stored) (local.get $len)))
        (then (return (local.get $room))))
      (local.set $back (i32.or (call $byte) (i32.shl (call $byte) (i32.const 8))))
      (local.set $count (i32.add (call $length (i32.and (local.get $token) (i32.const 15))) (i32.const 4)))
      (loop $match
        (i32.store8 (local.get $to) (i32.load8_u (i32.sub (local.get $to) (local.get $back))))
        (local.set $to (i32.add (local.get $to) (i32.const 1)))
        (br_if $match (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
      (br $sequence))
    (unreachable)))
