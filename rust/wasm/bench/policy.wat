;; `scripts/coremark --policy` puts this in place of the parenthesis that ends CoreMark's module.

;; The first interval takes no time and each later one 20 seconds. So CoreMark calibrates with 10
;; and 100 iterations, and then runs 100 more, which score 5 if their checksums are right.
(global $reads (mut i32) (i32.const 0))
(func $clock (result i32)
  (global.set $reads (i32.add (global.get $reads) (i32.const 1)))
  (select
    (i32.mul (global.get $reads) (i32.const 20000))
    (i32.const 0)
    (i32.gt_u (global.get $reads) (i32.const 2))))

;; Function 4 is CoreMark's "run".
(func (export "authorize") (result i32)
  (global.set $reads (i32.const 0))
  (f32.ne (call 4) (f32.const 5))))
