//! The engine's floats against the hardware's.

use crate::common::{Guest, report};
use fastrand::Rng;
use puzzlefs_wasm::*;
use std::cmp::{max_by, min_by};

const RANDOM_OPERANDS: usize = 100_000;

/// A Wasm number type, as its bits.
trait Number: Copy {
    const NAME: &str;
    /// The bits below the exponent, and the bits in all.
    const LAYOUT: (u32, u32);
    fn from_bits(bits: u64) -> Self;
    /// The engine's arithmetic gives just one NaN.
    fn value(self, canonical: bool) -> Value;
}

macro_rules! numbers {
    ($($ty:ident $layout:expr, |$bits:ident| $from:expr, |$it:ident, $canonical:pat_param| $value:expr;)*) => {$(
        impl Number for $ty {
            const NAME: &str = stringify!($ty);
            const LAYOUT: (u32, u32) = $layout;
            fn from_bits($bits: u64) -> Self {
                $from
            }
            fn value(self, $canonical: bool) -> Value {
                let $it = self;
                $value
            }
        }
    )*};
}

numbers! {
    i32 (31, 32), |bits| bits as i32, |it, _| Value::I32(it);
    i64 (63, 64), |bits| bits as i64, |it, _| Value::I64(it);
    f32 (23, 32), |bits| f32::from_bits(bits as u32),
        |it, canonical| Value::F32(if canonical && it.is_nan() { 0x7fc0_0000 } else { it.to_bits() });
    f64 (52, 64), |bits| f64::from_bits(bits),
        |it, canonical| Value::F64(if canonical && it.is_nan() { 0x7ff8 << 48 } else { it.to_bits() });
}

/// Both signs of each boundary of the format and of the integer types, and their neighbours.
fn edges((fraction, bits): (u32, u32)) -> Vec<u64> {
    let max = (1u64 << (bits - 1 - fraction)) - 1;
    let near_one =
        [0, 1, 2, 24, 25, 32, 33, 53, 54, 64, 65].map(|it| (max / 2 + it).wrapping_sub(1));
    let exponents = [0, 1, 2, max.wrapping_sub(1), max]
        .into_iter()
        .chain(near_one);
    let fractions = [u64::MAX, 0, 1, 1 << (fraction - 1)];
    let magnitudes =
        exponents.flat_map(|it| fractions.map(|low| (it << fraction).wrapping_add(low)));
    magnitudes
        .flat_map(|it| [it, it ^ 1 << (bits - 1)])
        .collect()
}

/// Uniform bits rarely tie, cancel or carry. Runs of equal bits, at a distance from `near`, do.
fn operand(random: &mut Rng, (_, bits): (u32, u32), near: u64) -> u64 {
    let mut run = || u64::MAX >> random.u32(64 - bits..64);
    let (run, other) = (run(), run());
    let sign = u64::from(random.bool()) << (bits - 1);
    sign ^ match random.u8(..5) {
        0 => random.u64(..),
        1 => random.u64(..) & !run,
        2 => random.u64(..) & run & !other,
        3 => near ^ random.u64(..) & run,
        _ => near ^ run ^ other,
    }
}

/// Compares `op`, which takes `arity` operands, with `hardware`, where `None` is a trap.
fn check<A: Number, R: Number>(
    op: &str,
    arity: usize,
    hardware: impl Fn(A, A) -> Option<R>,
) -> usize {
    let (a, r, gets) = (
        A::NAME,
        R::NAME,
        ["local.get 0", "local.get 1"][..arity].join(" "),
    );
    let mut guest = Guest::new(&format!(
        r#"(func (export "f") (param {a} {a}) (result {r}) {gets} {op})"#
    ));
    let func = guest.store.func(guest.instance, "f").unwrap();
    let canonical = !["abs", "neg", "copysign"].iter().any(|it| op.ends_with(it));
    let (edges, mut random) = (
        edges(A::LAYOUT),
        Rng::with_seed(crc32fast::hash(op.as_bytes()).into()),
    );
    let seconds = if arity == 2 { &edges[..] } else { &[0] };
    let fixed = edges
        .iter()
        .flat_map(|&a| seconds.iter().map(move |&b| (a, b)));
    let pairs = (0..RANDOM_OPERANDS).map(|_| {
        let near = edges[random.usize(..edges.len())];
        let a = operand(&mut random, A::LAYOUT, near);
        (a, operand(&mut random, A::LAYOUT, a))
    });
    let mut count = 0;
    for (a, b) in fixed.chain(pairs) {
        let (a, b) = (A::from_bits(a), A::from_bits(b));
        let args = [a.value(false), b.value(false)];
        guest.store.revive(guest.instance);
        guest
            .store
            .begin_dynamic(&mut guest.call, func, &args)
            .unwrap();
        let ours =
            (guest.run() == Outcome::Returned).then(|| guest.call.result_values().next().unwrap());
        assert_eq!(
            ours,
            hardware(a, b).map(|it| it.value(canonical)),
            "{op} {args:x?}"
        );
        count += 1;
    }
    count
}

macro_rules! floats {
    ($test:ident, $float:ident, $other:ident, $resize:literal) => {
        #[test]
        fn $test() {
            type F = $float;
            let (name, mut count) = (F::NAME, 0);
            let unary: [(&str, fn(F) -> F); 7] = [
                ("abs", F::abs),
                ("neg", |a| -a),
                ("ceil", F::ceil),
                ("floor", F::floor),
                ("trunc", F::trunc),
                ("nearest", F::round_ties_even),
                ("sqrt", F::sqrt),
            ];
            for (op, hardware) in unary {
                count += check(&format!("{name}.{op}"), 1, |a, _| Some(hardware(a)));
            }
            let binary: [(&str, fn(F, F) -> F); 7] = [
                ("add", |a, b| a + b),
                ("sub", |a, b| a - b),
                ("mul", |a, b| a * b),
                ("div", |a, b| a / b),
                ("min", |a, b| {
                    a.partial_cmp(&b)
                        .map_or(F::NAN, |_| min_by(a, b, F::total_cmp))
                }),
                ("max", |a, b| {
                    a.partial_cmp(&b)
                        .map_or(F::NAN, |_| max_by(a, b, F::total_cmp))
                }),
                ("copysign", F::copysign),
            ];
            for (op, hardware) in binary {
                count += check(&format!("{name}.{op}"), 2, |a, b| Some(hardware(a, b)));
            }
            let tests: [fn(&F, &F) -> bool; 6] = [F::eq, F::ne, F::lt, F::gt, F::le, F::ge];
            for (op, hardware) in ["eq", "ne", "lt", "gt", "le", "ge"].into_iter().zip(tests) {
                count += check(&format!("{name}.{op}"), 2, |a, b| {
                    Some(hardware(&a, &b) as i32)
                });
            }
            count += check($resize, 1, |a: $other, _| Some(a as F));
            count += conversions!(i32, i32, "s") + conversions!(i32, u32, "u");
            count += conversions!(i64, i64, "s") + conversions!(i64, u64, "u");
            report(format_args!("{name}: {count} results equal the hardware's"));
        }
    };
}

/// The three conversions between the float `F` and the Wasm integer `$int`, taken as `$rust`.
macro_rules! conversions {
    ($int:ident, $rust:ident, $sign:literal) => {{
        let (float, int, sign) = (F::NAME, $int::NAME, $sign);
        let fitting = |a: F| $rust::try_from(a as i128).ok().filter(|_| !a.is_nan());
        check(&format!("{float}.convert_{int}_{sign}"), 1, |a: $int, _| {
            Some(a as $rust as F)
        }) + check(&format!("{int}.trunc_sat_{float}_{sign}"), 1, |a: F, _| {
            Some(a as $rust as $int)
        }) + check(&format!("{int}.trunc_{float}_{sign}"), 1, |a, _| {
            Some(fitting(a)? as $int)
        })
    }};
}

floats!(
    single_precision_equals_the_hardware,
    f32,
    f64,
    "f32.demote_f64"
);
floats!(
    double_precision_equals_the_hardware,
    f64,
    f32,
    "f64.promote_f32"
);
