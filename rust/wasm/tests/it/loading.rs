//! What loading refuses, what it costs, and what a module tells about itself.

use crate::common::{Guest, module};
use puzzlefs_wasm::*;

fn refusal(text: &str) -> LoadError {
    Module::new(&wat::parse_str(text).unwrap()).unwrap_err()
}

#[test]
fn other_features_are_refused_by_name() {
    for (text, feature) in [
        ("(func (param v128))", "SIMD"),
        ("(func (drop (v128.const i64x2 0 0)))", "SIMD"),
        ("(tag)", "exception handling"),
        ("(func (try_table))", "exception handling"),
        ("(type (struct))", "garbage collection"),
        (
            "(func (drop (ref.i31 (i32.const 0))))",
            "garbage collection",
        ),
        (
            "(type (func)) (func (param (ref 0)))",
            "typed function references",
        ),
        (
            "(type (func)) (func unreachable (call_ref 0))",
            "typed function references",
        ),
        ("(memory i64 1)", "memory64"),
        ("(memory 1) (memory 1)", "multiple memories"),
        ("(memory 1 (pagesize 1))", "custom page sizes"),
        ("(func unreachable i64.add128)", "wide arithmetic"),
        (
            r#"(module binary "\00asm\0d\00\01\00")"#,
            "the component model",
        ),
    ] {
        assert_eq!(refusal(text).reason, Reason::Unsupported(feature), "{text}");
    }
}

#[test]
fn an_error_gives_the_reason_and_the_offset_of_the_instruction() {
    let text = "(func (drop (i32.add (i32.const 1) (i64.const 2))))";
    assert_eq!(wat::parse_str(text).unwrap()[0x1b], 0x6a);
    assert_eq!(
        refusal(text).to_string(),
        "invalid module: type mismatch: expected i32, found i64 (at offset 0x1b)"
    );
}

#[test]
fn each_limit_is_exact() {
    let cases: [(&str, u32, &str, &str, &str); 9] = [
        ("types", limits::DEFINITIONS, "", "(type (func))", ""),
        ("functions", limits::DEFINITIONS, "", "(func)", ""),
        ("tables", limits::TABLES, "", "(table 0 funcref)", ""),
        ("parameters", limits::ARITY, "(func (param", " i32", "))"),
        (
            "results",
            limits::ARITY,
            "(func (result",
            " i32",
            ") unreachable)",
        ),
        ("locals", limits::LOCALS, "(func (local", " i32", "))"),
        (
            "operands",
            limits::OPERANDS,
            "(func",
            " i32.const 1",
            " unreachable)",
        ),
        (
            "labels in a br_table",
            limits::BRANCH_TABLE,
            "(func i32.const 0 br_table 0",
            " 0",
            ")",
        ),
        (
            "elements in a segment",
            limits::SEGMENT_ELEMENTS,
            "(func) (elem func",
            " 0",
            ")",
        ),
    ];
    for (what, max, before, item, after) in cases {
        let text = |count| format!("{before}{}{after}", item.repeat(count as usize));
        module(&text(max));
        assert_eq!(refusal(&text(max + 1)).reason, Reason::Limit(what, max));
    }
    let huge = Module::new(&vec![0; limits::MODULE_BYTES as usize + 1]).unwrap_err();
    assert_eq!(huge.reason, Reason::Limit("bytes", limits::MODULE_BYTES));
}

#[test]
fn the_deepest_nesting_and_recursion_need_little_native_stack() {
    let nested = |depth: u32| {
        let (open, close) = (
            "block ".repeat(depth as usize),
            "end ".repeat(depth as usize),
        );
        format!(r#"(func $f (export "f") {open} call $f {close})"#)
    };
    let too_deep = refusal(&nested(limits::NESTING + 1)).reason;
    assert_eq!(too_deep, Reason::Limit("nested blocks", limits::NESTING));
    let text = nested(limits::NESTING);
    let (bytes, mut guest) = (wat::parse_str(&text).unwrap(), Guest::new(&text));
    let thread = std::thread::Builder::new()
        .stack_size(16 << 10)
        .spawn(move || {
            Module::new(&bytes).unwrap();
            guest.begin("f", ()).run()
        });
    assert_eq!(
        thread.unwrap().join().unwrap(),
        Outcome::Trapped(Trap::StackExhausted)
    );
}

#[test]
fn code_that_moves_many_values_translates_to_linear_size() {
    let (types, zeros) = ("i32 ".repeat(128), "local.get 0 ".repeat(129));
    for repeated in [
        "local.get 0 br_if 0 ".repeat(5000),
        format!("local.get 0 br_table {}", "0 1 ".repeat(5000)),
        format!(
            "{} unreachable",
            "local.get 0 i32.const 1 local.set 0 ".repeat(5000)
        ),
    ] {
        let text = format!(
            "(func (param i32) (result {types}) (block (result {types}) {zeros} {repeated} br 0))"
        );
        let bytes = wat::parse_str(text).unwrap();
        let heap = allocation_counter::measure(|| drop(Module::new(&bytes).unwrap()));
        assert!(heap.bytes_max < 60 * bytes.len() as u64, "{heap:?}");
    }
}

#[test]
fn a_module_lists_its_imports_exports_and_custom_sections() {
    let text = r#"(import "env" "log" (func (param i32 i64) (result f32)))
        (import "env" "memory" (memory 1 2 shared))
        (table (export "b") 3 externref) (global (export "a") (mut i64) (i64.const 0))
        (@custom "first" (before first) "one") (@custom "last" "two")"#;
    let (bytes, module) = (wat::parse_str(text).unwrap(), module(text));
    let imports = module
        .imports()
        .map(|it| format!("{}.{}: {}", it.module, it.name, it.ty));
    assert!(imports.eq([
        "env.log: func (i32, i64) -> (f32)",
        "env.memory: shared memory of 1 to 2 pages"
    ]));
    let exports = module.exports().map(|it| format!("{}: {}", it.name, it.ty));
    assert!(exports.eq(["a: mutable global i64", "b: table of at least 3 externref"]));
    assert!(module.export("b").is_some() && module.export("c").is_none());

    let sections = module
        .custom_sections()
        .map(|it| (it.name, it.data, it.span));
    let end = bytes.len();
    assert!(sections.eq([
        ("first", &b"one"[..], 8..19),
        ("last", b"two", end - 10..end)
    ]));
    let cut = custom_sections(&bytes[..end - 1]).map(|it| it.is_ok());
    assert!(cut.eq([true, false]));
}
