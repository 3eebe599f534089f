//! Random integer programs, dense in what the translator fuses, defers and moves.
//!
//! wasm-smith spreads over all opcodes, and seldom chains those.

use fastrand::Rng;

const TYPES: [&str; 2] = ["i32", "i64"];
const ARITHMETIC: &str = "add add add add sub mul and and or xor shl shl shr_u shr_s rotl rotr";
const COMPARISONS: &str = "eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u";

/// A number that is likely to be a boundary.
pub fn number(random: &mut Rng) -> i64 {
    match random.u8(..6) {
        0 => random.i64(..),
        1 => (1i64 << [8, 16, 31, 32, 63][random.usize(..5)]).wrapping_add(random.i64(-2..2)),
        2 => [16, 24, 31, 32, 63][random.usize(..5)],
        _ => random.i64(-2..6),
    }
}

struct Writer<'a>(&'a mut Rng);

impl Writer<'_> {
    fn word(&mut self, words: &'static str) -> &'static str {
        self.0.choice(Vec::from_iter(words.split(' '))).unwrap()
    }

    fn local(&mut self, ty: &str) -> String {
        format!("${ty}_{}", self.0.u8(..2))
    }

    fn address(&mut self, depth: u8) -> String {
        let small = format!("{} i32.const 63 i32.and", self.value("i32", depth));
        match self.0.u8(..40) {
            0 => self.value("i32", depth),
            1..10 => format!("{small} i32.const -1 i32.add i32.const 1 i32.add"),
            10..20 => format!("{} {small} i32.add", self.address(depth / 2)),
            20..25 => format!("i32.const {}", self.0.u8(..64)),
            _ => small,
        }
    }

    /// Code that leaves one value of type `ty`.
    fn value(&mut self, ty: &str, depth: u8) -> String {
        let Some(depth) = depth.checked_sub(self.0.u8(1..3)) else {
            return match (self.0.bool(), number(self.0)) {
                (true, _) => format!("local.get {}", self.local(ty)),
                (_, number) if ty == "i32" => format!("i32.const {}", number as i32),
                (_, number) => format!("i64.const {number}"),
            };
        };
        let (a, any) = (self.value(ty, depth), TYPES[self.0.usize(..2)]);
        let widen = if ty == "i64" {
            self.word("i64.extend_i32_u i64.extend_i32_s")
        } else {
            ""
        };
        let (local, offset) = (self.local(ty), self.0.u8(..3));
        let choice = self.0.u8(..26);
        match choice {
            0 | 1 => return format!("{a} local.tee {local}"),
            2 => return format!("{a} {ty}.{}", self.word("extend8_s extend16_s clz")),
            3 => return format!("{} {any}.eqz {widen}", self.value(any, depth)),
            4 => return format!("{} i32.wrap_i64 {widen}", self.value("i64", depth)),
            5 => {
                let load = self.word("load load8_s load8_u load16_s load16_u");
                return format!("{} {ty}.{load} offset={offset}", self.address(depth));
            }
            6 | 7 => return format!("{} {widen}", self.condition(depth)),
            8 => {
                return format!(
                    "{a} {ty}.const 16 {ty}.shl {ty}.const {} {ty}.shr_s",
                    self.word("16 48 8")
                );
            }
            _ => {}
        }
        let (b, op) = (self.value(ty, depth), self.word(ARITHMETIC));
        let (one, two) = (format!("(result {ty})"), format!("(result {ty} {ty})"));
        match choice {
            9 => format!("{a} {b} {} select", self.condition(depth)),
            10 => format!("{} if {one} {a} else {b} end", self.condition(depth)),
            11 => format!(
                "{a} {} if (param {ty}) {one} {b} {ty}.{op} end",
                self.condition(depth)
            ),
            12 => format!(
                "block {one} {a} {b} {} br_if 0 {ty}.{op} end",
                self.condition(depth)
            ),
            13 => format!(
                "block {two} {ty}.const 7 block {two} {a} {b} {} br_table 0 1 0 end {ty}.xor end {ty}.{op}",
                self.value("i32", depth),
            ),
            14 => format!("{a} {b} local.set {local}"),
            15 => format!("{a} {b} drop"),
            16 => format!(
                "{a} {} {b} {ty}.{} offset={offset}",
                self.address(depth),
                self.word("store store8 store16")
            ),
            17 => format!("{a} {b} call $swap_{ty} {ty}.{op}"),
            18 => {
                let count = self.0.usize(14..20);
                let (gets, ops) = (
                    format!("local.get {local} ").repeat(count),
                    format!("{ty}.add ").repeat(count),
                );
                format!("{gets} {a} local.tee {local} {ops}")
            }
            _ => format!("{a} {b} {ty}.{op}"),
        }
    }

    fn condition(&mut self, depth: u8) -> String {
        let ty = TYPES[self.0.usize(..2)];
        if self.0.u8(..4) == 0 {
            return self.value("i32", depth);
        }
        let (a, b) = (self.value(ty, depth), self.value(ty, depth));
        format!(
            "{a} {b} {ty}.{} {}",
            self.word(COMPARISONS),
            self.word("  i32.eqz")
        )
    }
}

pub fn generate(random: &mut Rng) -> Vec<u8> {
    let data = String::from_iter((0..130).map(|_| format!("\\{:02x}", random.u8(..))));
    let mut writer = Writer(random);
    let [a, b] = TYPES.map(|ty| writer.value(ty, 5));
    let swaps = TYPES.map(|ty| {
        format!("(func $swap_{ty} (param {ty} {ty}) (result {ty} {ty}) local.get 1 local.get 0)")
    });
    wat::parse_str(format!(
        r#"(memory (export "memory") 1 1) (data (i32.const 0) "{data}") {}
        (func (export "f") (param $i32_0 i32) (param $i32_1 i32) (param $i64_0 i64) (param $i64_1 i64)
            (result i32 i64 i32 i32 i64 i64) (local $turns i32)
            loop (result i32 i64)
                {a} {b}
                (br_if 0 (i32.lt_u (local.tee $turns (i32.add (local.get $turns) (i32.const 1))) (i32.const 3)))
            end
            local.get 0 local.get 1 local.get 2 local.get 3)"#,
        swaps.concat(),
    ))
    .unwrap()
}
