//! The types of a function's parameters and locals.

use super::reader::Reader;
use super::{Result, at_most};
use crate::limits::LOCALS;
use crate::{Reason, ValType};
use puzzlefs_base::Vec;

#[derive(Default)]
pub struct Locals<'a> {
    params: &'a [ValType],
    /// The index after the last of each run, and its type. A few bytes can declare many thousands,
    /// so one entry for each local would not be linear.
    runs: Vec<(u32, ValType)>,
}

impl<'a> Locals<'a> {
    /// Reads those of the next function, and returns their number.
    pub fn read(&mut self, reader: &mut Reader<'_>, params: &'a [ValType]) -> Result<u32> {
        self.params = params;
        self.runs.clear();
        let mut count = params.len() as u32;
        reader.each(LOCALS, "locals", |reader| {
            count = count.saturating_add(reader.u32()?);
            at_most(count as usize, LOCALS, "locals")?;
            Ok(self.runs.push((count, reader.value_type()?))?)
        })?;
        Ok(count)
    }

    /// Reads the index of a local, and gives its type too.
    pub fn read_index(&self, reader: &mut Reader<'_>) -> Result<(u32, ValType)> {
        let index = reader.u32()?;
        if let Some(&ty) = self.params.get(index as usize) {
            return Ok((index, ty));
        }
        let run = self.runs.partition_point(|&(end, _)| end <= index);
        let &(_, ty) = self.runs.get(run).ok_or(Reason::Invalid("unknown local"))?;
        Ok((index, ty))
    }
}
