;; The policy of `puzzlefs ext allow-list`. It outputs each use that its table lacks, once, as a line
;; of a record, and denies it unless it only audits. allow_list.rs appends the table, the memory,
;; and the globals $audits, $mask (the number of buckets less one) and $end (of the last entry).
;;
;; Memory: a line at 3, whose path starts at 8; constants at 4112; the buckets at 8192; entries.
;; An entry: the next in its bucket (4 bytes), the path's length (2), the uses that are allowed (1)
;; and that were output (1), and the path. The uses are 1 look, 2 read and 4 exec.
(import "puzzlefs_v1" "ask_about" (func $ask_about (param i32)))
(import "puzzlefs_v1" "log" (func $log (param i32 i32)))
(import "puzzlefs_v1" "output" (func $output (param i32 i32) (result i32)))
(import "puzzlefs_v1" "remember" (func $remember))
(import "puzzlefs_v1" "request" (func $request (param i32) (result i64)))
(import "puzzlefs_v1" "request_path" (func $request_path (param i32 i32) (result i32)))

(data (i32.const 7) " ")
(data (i32.const 4112) "lookreadexec")
(data (i32.const 4128) "the output is full, so the record is incomplete")
(global $is_full (mut i32) (i32.const 0))

;; With this, one instance serves all callers, and so knows all that was output.
(func (export "init") (result i32) (i32.const 0))

(func (export "check_mount") (result i32) (call $ask_about (i32.const 1)) (i32.const 0))

(func $field (param $number i32) (result i32) (i32.wrap_i64 (call $request (local.get $number))))

;; The address of the path's bucket, by FNV-1a.
(func $bucket (param $len i32) (result i32) (local $at i32) (local $hash i32)
  (local.set $hash (i32.const 0x811c9dc5))
  (loop $bytes
    (local.set $hash (i32.mul (i32.const 0x01000193)
      (i32.xor (local.get $hash) (i32.load8_u offset=8 (local.get $at)))))
    (br_if $bytes (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 1))) (local.get $len))))
  (i32.add (i32.const 8192) (i32.shl (i32.and (local.get $hash) (global.get $mask)) (i32.const 2))))

(func $has_path (param $entry i32) (param $len i32) (result i32)
  (if (i32.ne (i32.load16_u offset=4 (local.get $entry)) (local.get $len)) (then (return (i32.const 0))))
  (loop $bytes
    (local.set $len (i32.sub (local.get $len) (i32.const 1)))
    (if (i32.ne (i32.load8_u offset=8 (local.get $len))
                (i32.load8_u offset=8 (i32.add (local.get $entry) (local.get $len))))
      (then (return (i32.const 0))))
    (br_if $bytes (local.get $len)))
  (i32.const 1))

;; The path's entry, or 0.
(func $find (param $entry i32) (param $len i32) (result i32)
  (loop $chain
    (if (local.tee $entry (i32.load (local.get $entry)))
      (then (br_if $chain (i32.eqz (call $has_path (local.get $entry) (local.get $len)))))))
  (local.get $entry))

;; A new entry for the path, or 0 if there is no memory.
(func $add (param $bucket i32) (param $len i32) (result i32) (local $entry i32) (local $end i32)
  (local.set $entry (global.get $end))
  (local.set $end (i32.add (local.get $entry) (i32.add (local.get $len) (i32.const 8))))
  (if (i32.gt_u (local.get $end) (i32.shl (memory.size) (i32.const 16)))
    (then (if (i32.lt_s (memory.grow (i32.const 1)) (i32.const 0)) (then (return (i32.const 0))))))
  (global.set $end (local.get $end))
  (i32.store (local.get $entry) (i32.load (local.get $bucket)))
  (i32.store16 offset=4 (local.get $entry) (local.get $len))
  (memory.copy (i32.add (local.get $entry) (i32.const 8)) (i32.const 8) (local.get $len))
  (i32.store (local.get $bucket) (local.get $entry))
  (local.get $entry))

;; Outputs the line of a use, unless that was done before.
(func $report (param $bucket i32) (param $entry i32) (param $len i32) (param $use i32)
  (if (global.get $is_full) (then (return)))
  (if (i32.eqz (local.get $entry)) (then (local.set $entry (call $add (local.get $bucket) (local.get $len)))))
  (if (local.get $entry)
    (then
      (if (i32.and (i32.load8_u offset=7 (local.get $entry)) (local.get $use)) (then (return)))
      (i32.store8 offset=7 (local.get $entry)
        (i32.or (i32.load8_u offset=7 (local.get $entry)) (local.get $use)))))
  (i32.store (i32.const 3) (i32.load offset=4112 (i32.shl (i32.ctz (local.get $use)) (i32.const 2))))
  (if (call $output (i32.const 3) (i32.add (local.get $len) (i32.const 5)))
    (then (global.set $is_full (i32.const 1)) (call $log (i32.const 4128) (i32.const 47)))))

(func (export "authorize") (result i32)
  (local $operation i32) (local $use i32) (local $len i32) (local $bucket i32) (local $entry i32)
  ;; A file with one name, or a directory, has one path.
  (if (i32.or (i32.eq (call $field (i32.const 9)) (i32.const 1))
              (i32.eq (i32.shr_u (call $field (i32.const 5)) (i32.const 12)) (i32.const 4)))
    (then (call $remember)))
  (local.set $operation (call $field (i32.const 10)))
  (local.set $use (select (i32.const 1) (i32.shl (call $field (i32.const 0)) (i32.const 1)) (local.get $operation)))
  (local.set $len (call $request_path (i32.const 8) (i32.const 4096)))
  (local.set $bucket (call $bucket (local.get $len)))
  (if (local.tee $entry (call $find (local.get $bucket) (local.get $len)))
    (then (if (i32.and (i32.load8_u offset=6 (local.get $entry)) (local.get $use))
      (then (return (i32.const 0))))))
  ;; To be in a listing is no use of a name.
  (if (i32.ne (local.get $operation) (i32.const 2))
    (then (call $report (local.get $bucket) (local.get $entry) (local.get $len) (local.get $use))))
  ;; A name is hidden with ENOENT, and an open is refused with EACCES.
  (select (i32.const 0) (select (i32.const 2) (i32.const 13) (local.get $operation)) (global.get $audits)))
