;; The guest that run.c runs.
(module
  (import "host" "say" (func $say (param $text i32) (param $length i32)))
  (memory (export "memory") 1)
  (global $greetings (export "greetings") (mut i32) (i32.const 0))
  (data (i32.const 0) "Hello, ")

  ;; Greets the name that the host has put after "Hello, ". Returns the greeting's length.
  (func (export "greet") (param $length i32) (result i32)
    (global.set $greetings (i32.add (global.get $greetings) (i32.const 1)))
    (local.set $length (i32.add (local.get $length) (i32.const 7)))
    (call $say (i32.const 0) (local.get $length))
    (local.get $length))

  (func (export "spin")
    (loop $forever (br $forever))))
