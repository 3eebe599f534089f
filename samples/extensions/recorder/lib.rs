//! Lists what a container opens, once each, as `read PATH` or `exec PATH` in the extension's
//! output. It is enough for an allow-list. It lacks what is never opened: the symbolic links that
//! led to a file, and files that were only looked up.

#![no_std]

use puzzlefs_guest::{Access, Buffer, Request, State, authorize, init, log, output};

const SLOTS: usize = 1 << 15;
const PROBES: usize = 32;

/// Hashes of the lines written so far; 0 marks a free slot.
static SEEN: State<[u64; SLOTS]> = State::new([0; SLOTS]);

// Having `init` makes one instance serve all callers, so that there is one `SEEN`.
init!(|| Ok(()));

authorize!(|request: &Request| {
    let mut line = Buffer::new();
    line.push(match request.access() {
        Access::Read => b"read ",
        Access::Exec => b"exec ",
    });
    line.push(request.path());
    if is_new(&line) && output(&line).is_err() {
        log(b"the output is full, so the list is incomplete");
    }
    Ok(())
});

/// In a crowded table a line may count as new twice, which is better than never.
fn is_new(line: &[u8]) -> bool {
    let hash = fnv1a(line) | 1;
    SEEN.with(|seen| {
        for probe in 0..PROBES {
            let slot = &mut seen[((hash >> 24) as usize + probe) % SLOTS];
            if *slot == 0 || *slot == hash {
                return core::mem::replace(slot, hash) == 0;
            }
        }
        true
    })
}

fn fnv1a(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}
