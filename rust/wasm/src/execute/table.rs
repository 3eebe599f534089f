//! Tables of references.

use super::bounds;
use super::instance::{GlobalData, InstanceData};
use crate::validate::Step;
use crate::{TableType, Trap};
use puzzlefs_base::Vec;

pub struct TableData {
    pub elements: Vec<u64>,
    pub ty: TableType,
}

impl TableData {
    pub fn size(&self) -> u32 {
        self.elements.len() as u32
    }

    pub fn get(&self, index: u32) -> Result<u64, Trap> {
        let [slot] = bounds::read(&self.elements, index.into()).ok_or(Trap::TableOutOfBounds)?;
        Ok(slot)
    }

    pub fn range(&mut self, start: u32, len: u32) -> Result<&mut [u64], Trap> {
        bounds::slice_mut(&mut self.elements, start.into(), len).ok_or(Trap::TableOutOfBounds)
    }

    /// Sets the elements from `start` on to what `steps` give in `instance`.
    pub fn init(
        &mut self,
        start: u32,
        steps: &[Step],
        instance: &InstanceData,
        globals: &[GlobalData],
    ) -> Result<(), Trap> {
        for (element, &step) in self.range(start, steps.len() as u32)?.iter_mut().zip(steps) {
            *element = instance.constant(step, globals)?;
        }
        Ok(())
    }
}
