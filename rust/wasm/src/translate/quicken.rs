//! Rewrites the common branches and loads into forms that need no second dispatch.

use crate::ir::{Address, Code, Instr, Reg};
use crate::ops::{Load, Test};

pub fn all(code: &mut Code) {
    let mut end = code.instrs.len();
    for body in code.bodies.iter().rev() {
        let instrs = code.instrs.get_mut(body.entry as usize..end);
        for instr in instrs.unwrap_or_default() {
            *instr = quickened(*instr, body.zero).unwrap_or(*instr);
        }
        end = body.entry as usize;
    }
}

fn quickened(instr: Instr, zero: Reg) -> Option<Instr> {
    match instr {
        Instr::Branch {
            test,
            fuel,
            a,
            b,
            imm,
            target,
        } => {
            // Each test holds for one range of differences, which may wrap around.
            let imm = i64::from(imm);
            let (first, last) = match test {
                Test::Eq => (imm, imm),
                Test::Ne => (imm.wrapping_add(1), imm.wrapping_sub(1)),
                Test::LtU if b == zero && imm > 0 => (0, imm.wrapping_sub(1)),
                Test::GeU if b == zero => (imm, -1),
                _ => return None,
            };
            Some(Instr::QuickBranch {
                span: last.wrapping_sub(first).try_into().ok()?,
                fuel,
                a,
                b,
                first: first.try_into().ok()?,
                target,
            })
        }
        Instr::Load {
            kind,
            to,
            at:
                Address {
                    base,
                    index,
                    add,
                    offset,
                },
        } if index == zero => {
            let mask = match kind {
                Load::U8 => u8::MAX.into(),
                Load::U16 => u16::MAX.into(),
                Load::U32 => u32::MAX,
                _ => return None,
            };
            let offset = offset.try_into().ok()?;
            Some(Instr::QuickLoad {
                to,
                base,
                offset,
                add,
                mask,
            })
        }
        _ => None,
    }
}
