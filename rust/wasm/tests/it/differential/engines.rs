//! Each engine runs a case, and gives a transcript: a line for each call, global and memory.

use super::programs::number;
use fastrand::Rng;
use puzzlefs_base::Arc;
use puzzlefs_wasm::*;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

const NO_INSTANCE: &str = "no instance";

pub struct Case {
    pub bytes: Vec<u8>,
    pub calls: Vec<(String, Vec<Value>)>,
    module: Arc<Module>,
}

impl Case {
    pub fn new(bytes: Vec<u8>, random: &mut Rng) -> Self {
        let module = Arc::new(Module::new(&bytes).unwrap()).unwrap();
        let calls = calls(&module, random);
        Self {
            bytes,
            calls,
            module,
        }
    }

    /// The names of the exported globals and memories.
    fn state(&self) -> impl Iterator<Item = &str> {
        let wanted =
            |it: &Export<'_>| matches!(it.ty, ExternType::Global(_) | ExternType::Memory(_));
        self.module.exports().filter(wanted).map(|it| it.name)
    }
}

/// Two calls of each exported function.
pub fn calls(module: &Module, random: &mut Rng) -> Vec<(String, Vec<Value>)> {
    let mut argument = |ty: &ValType| match ty {
        ValType::I32 => Value::I32(number(random) as i32),
        ValType::I64 => Value::I64(number(random)),
        ValType::F32 => Value::F32((number(random) as f32 / 3.0).to_bits()),
        ValType::F64 => Value::F64((number(random) as f64 / 3.0).to_bits()),
        ValType::FuncRef => Value::FuncRef(None),
        ValType::ExternRef => Value::ExternRef(None),
    };
    let exports = module.exports().chain(module.exports());
    let calls = exports.filter_map(|export| match export.ty {
        ExternType::Func(ty) => Some((
            export.name.into(),
            ty.params.iter().map(&mut argument).collect(),
        )),
        _ => None,
    });
    calls.collect()
}

fn show(value: Value) -> String {
    match value {
        Value::I32(value) => format!("i32:{value}"),
        Value::I64(value) => format!("i64:{value}"),
        // Python, which drives wasmtime, does not keep the bits of a NaN.
        Value::F32(bits) if f32::from_bits(bits).is_nan() => "nan".into(),
        Value::F64(bits) if f64::from_bits(bits).is_nan() => "nan".into(),
        Value::F32(bits) => format!("f32:{bits}"),
        Value::F64(bits) => format!("f64:{bits}"),
        Value::FuncRef(None) | Value::ExternRef(None) => "null".into(),
        Value::FuncRef(Some(_)) | Value::ExternRef(Some(_)) => "ref".into(),
    }
}

fn show_all(first: &str, values: impl Iterator<Item = Value>) -> String {
    values.fold(first.into(), |line, value| line + " " + &show(value))
}

fn show_memory(bytes: &[u8]) -> String {
    format!("memory {} {}", bytes.len(), crc32fast::hash(bytes))
}

fn show_trap(trap: Trap) -> String {
    // The other engines do not tell these two apart.
    let same = trap == Trap::UndefinedElement;
    format!(
        "trap {:?}",
        if same { Trap::TableOutOfBounds } else { trap }
    )
}

/// Runs the case whole, resets the instance, and demands the same again in slices of `slice`.
pub fn ours(case: &Case, slice: u64) -> Vec<String> {
    let mut store = Store::new(Limits::default());
    let Ok(instance) = store.instantiate(&case.module, |_, _| Ok(None)) else {
        return vec![NO_INSTANCE.into()];
    };
    let whole = ours_once(case, &mut store, instance, u64::MAX);
    store.reset(instance).unwrap();
    assert_eq!(whole, ours_once(case, &mut store, instance, slice));
    whole.0
}

/// Gives the fuel too.
fn ours_once(case: &Case, store: &mut Store, instance: Instance, slice: u64) -> (Vec<String>, u64) {
    let (mut call, mut lines, mut fuel) = (Call::new(), Vec::new(), 0);
    call.set_slice(slice);
    let mut finish = |store: &mut Store, call: &mut Call| {
        let mut outcome = Outcome::Interrupted;
        while outcome == Outcome::Interrupted {
            outcome = store.run(call, &mut ()).unwrap();
        }
        fuel += call.fuel_used();
        store.revive(instance);
        outcome
    };
    store.begin_start(&mut call, instance).unwrap();
    if finish(store, &mut call) != Outcome::Returned {
        return (vec![NO_INSTANCE.into()], fuel);
    }
    for (name, args) in &case.calls {
        store
            .begin_dynamic(&mut call, store.func(instance, name).unwrap(), args)
            .unwrap();
        lines.push(match finish(store, &mut call) {
            Outcome::Trapped(trap) => show_trap(trap),
            outcome => show_all(&outcome.to_string(), call.result_values()),
        });
    }
    lines.extend(case.state().map(|name| {
        match store.memory(instance, name) {
            Ok(memory) => {
                let view = store.view(memory);
                show_memory(view.get(0, view.size() as u32).unwrap())
            }
            Err(_) => show(
                store
                    .global_get(store.global(instance, name).unwrap())
                    .unwrap(),
            ),
        }
    }));
    (lines, fuel)
}

pub fn wasmi_engine() -> wasmi::Engine {
    wasmi::Engine::new(wasmi::Config::default().wasm_multi_memory(false))
}

fn to_wasmi(value: &Value) -> wasmi::Val {
    match *value {
        Value::I32(value) => value.into(),
        Value::I64(value) => value.into(),
        Value::F32(bits) => wasmi::F32::from_bits(bits).into(),
        Value::F64(bits) => wasmi::F64::from_bits(bits).into(),
        Value::FuncRef(_) => wasmi::Val::FuncRef(wasmi::Nullable::Null),
        Value::ExternRef(_) => wasmi::Val::ExternRef(wasmi::Nullable::Null),
    }
}

fn from_wasmi(value: wasmi::Val) -> Value {
    use wasmi::{Nullable::Null, Val};
    match value {
        Val::I32(value) => Value::I32(value),
        Val::I64(value) => Value::I64(value),
        Val::F32(value) => Value::F32(value.to_bits()),
        Val::F64(value) => Value::F64(value.to_bits()),
        Val::FuncRef(Null) | Val::ExternRef(Null) => Value::ExternRef(None),
        _ => Value::ExternRef(Some(0)),
    }
}

fn wasmi_trap(error: &wasmi::Error) -> Trap {
    use wasmi::TrapCode::*;
    match error.as_trap_code() {
        Some(UnreachableCodeReached) => Trap::Unreachable,
        Some(MemoryOutOfBounds) => Trap::MemoryOutOfBounds,
        Some(TableOutOfBounds) => Trap::TableOutOfBounds,
        Some(IndirectCallToNull) => Trap::UninitializedElement,
        Some(IntegerDivisionByZero) => Trap::DivideByZero,
        Some(IntegerOverflow) => Trap::IntegerOverflow,
        Some(BadConversionToInteger) => Trap::InvalidConversion,
        Some(BadSignature) => Trap::IndirectCallMismatch,
        _ => panic!("wasmi failed: {error}"),
    }
}

pub fn wasmi(case: &Case) -> Vec<String> {
    // An engine keeps the code of all its modules, so each gets its own.
    let engine = wasmi_engine();
    let module = wasmi::Module::new(&engine, &case.bytes).unwrap();
    let mut store = wasmi::Store::new(&engine, ());
    let Ok(instance) = wasmi::Instance::new(&mut store, &module, &[]) else {
        return vec![NO_INSTANCE.into()];
    };
    let mut lines = Vec::from_iter(case.calls.iter().map(|(name, args)| {
        let func = instance.get_func(&store, name).unwrap();
        let mut results = vec![wasmi::Val::I32(0); func.ty(&store).results().len()];
        match func.call(
            &mut store,
            &Vec::from_iter(args.iter().map(to_wasmi)),
            &mut results,
        ) {
            Ok(()) => show_all("returned", results.into_iter().map(from_wasmi)),
            Err(error) => show_trap(wasmi_trap(&error)),
        }
    }));
    lines.extend(
        case.state()
            .map(|name| match instance.get_memory(&store, name) {
                Some(memory) => show_memory(memory.data(&store)),
                None => show(from_wasmi(
                    instance.get_global(&store, name).unwrap().get(&store),
                )),
            }),
    );
    lines
}

/// A process that runs `oracle.py`.
pub struct Wasmtime(Child);

impl Wasmtime {
    pub fn start() -> Self {
        let mut command = Command::new("python3");
        command.args(["-c", include_str!("oracle.py")]);
        Self(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap(),
        )
    }

    pub fn run(&mut self, case: &Case) -> Vec<String> {
        let hex = |bytes: &[u8]| String::from_iter(bytes.iter().map(|it| format!("{it:02x}")));
        let calls = (case.calls.iter())
            .map(|(name, args)| show_all(&hex(name.as_bytes()), args.iter().copied()));
        let fields = [hex(&case.bytes)].into_iter().chain(calls);
        let request = Vec::from_iter(fields.chain(case.state().map(|name| hex(name.as_bytes()))));
        let request = request.join(";") + "\n";
        self.0
            .stdin
            .as_ref()
            .unwrap()
            .write_all(request.as_bytes())
            .unwrap();
        let reply = BufReader::new(self.0.stdout.as_mut().unwrap())
            .lines()
            .next();
        reply
            .expect("oracle.py has ended; does python3 have the package wasmtime?")
            .unwrap()
            .split_terminator(';')
            .map(String::from)
            .collect()
    }
}

impl Drop for Wasmtime {
    fn drop(&mut self) {
        self.0.wait().unwrap();
    }
}
