//! Reads the export section, and sorts it to find duplicates now and names later.

use super::declarations::ExportEntry;
use super::reader::{EXCEPTIONS, Reader};
use super::{Declarations, Item, Result, relax};
use crate::Reason;
use crate::limits::DEFINITIONS;

pub fn read(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    reader.each(DEFINITIONS, "exports", |reader| {
        let (name, kind, index) = (reader.name()?, reader.byte()?, reader.u32()?);
        let item = match kind {
            0 => declared.reference(index).map(|()| Item::Func(index)),
            1 => declared.table(index).map(|_| Item::Table(index)),
            2 => declared.memory(index).map(|_| Item::Memory),
            3 => declared.global(index).map(|_| Item::Global(index)),
            4 => Err(EXCEPTIONS),
            _ => Err(Reason::Malformed("malformed export kind")),
        }?;
        Ok(declared.exports.push(ExportEntry { name, item })?)
    })?;
    let (exports, bytes) = (&mut *declared.exports, reader.bytes());
    heap_sort(exports, bytes)?;
    let mut pairs = exports.iter().zip(exports.get(1..).unwrap_or_default());
    if let Some((export, _)) = pairs.find(|(a, b)| a.name.of(bytes) == b.name.of(bytes)) {
        reader.blame(export.name);
        return Err(Reason::Invalid("duplicate export name"));
    }
    Ok(())
}

/// The sorts in `core` can panic and recurse.
fn heap_sort(mut heap: &mut [ExportEntry], bytes: &[u8]) -> Result<()> {
    for root in (0..heap.len() / 2).rev() {
        relax(root)?;
        sift_down(heap, root, bytes);
    }
    while let [largest, .., last] = heap {
        core::mem::swap(largest, last);
        heap = heap.split_last_mut().map_or(&mut [], |(_, rest)| rest);
        relax(heap.len())?;
        sift_down(heap, 0, bytes);
    }
    Ok(())
}

fn sift_down(heap: &mut [ExportEntry], mut parent: usize, bytes: &[u8]) {
    loop {
        let name = |index: usize| heap.get(index).map(|export| export.name.of(bytes));
        let left = parent.wrapping_mul(2).wrapping_add(1);
        let right = left.wrapping_add(1);
        let child = if name(right) > name(left) {
            right
        } else {
            left
        };
        match heap.get_disjoint_mut([parent, child]) {
            Ok([above, below]) if above.name.of(bytes) < below.name.of(bytes) => {
                core::mem::swap(above, below);
            }
            _ => return,
        }
        parent = child;
    }
}
