//! From an inode number to the record that decides, across layers.

use crate::format::capnp::{Message, Span};
use crate::format::relax;
use crate::format::schema::{Budget, LayerIndex, Record, RecordList, Rootfs, RootfsIndex};
use crate::format::{Error, limits};
use crate::{FileType, sort};
use puzzlefs_base::Vec;

/// The metadata messages, and where in them each layer is. Layer 0 is the newest.
pub(crate) struct Layers {
    rootfs: Message,
    /// One for each layer in v1 and v2; none in v3, where layers are inside the rootfs.
    messages: Vec<Message>,
    indexes: Vec<LayerIndex>,
}

impl Layers {
    pub fn new(
        rootfs: Message,
        index: &RootfsIndex,
        messages: Vec<Message>,
    ) -> Result<Self, Error> {
        let mut indexes = Vec::new();
        for layer in Rootfs::new(&rootfs, index).inline_layers() {
            indexes.push(layer?)?;
        }
        for message in &messages {
            indexes.push(LayerIndex::parse(message)?)?;
        }
        Ok(Self {
            rootfs,
            messages,
            indexes,
        })
    }

    pub fn len(&self) -> usize {
        self.indexes.len()
    }

    pub fn rootfs(&self) -> &Message {
        &self.rootfs
    }

    pub fn index(&self, layer: usize) -> Option<&LayerIndex> {
        self.indexes.get(layer)
    }

    /// What one pass over all the metadata may cost.
    pub fn budget(&self) -> Budget {
        Budget::new(self.messages.iter().chain([&self.rootfs]))
    }

    #[inline]
    fn message(&self, layer: u16) -> &Message {
        self.messages
            .get(usize::from(layer))
            .unwrap_or(&self.rootfs)
    }

    #[inline]
    pub fn records(&self, layer: u16) -> Option<RecordList<'_>> {
        let index = self.indexes.get(usize::from(layer))?;
        Some(RecordList::new(self.message(layer), index))
    }

    #[inline]
    pub fn record(&self, layer: u16, index: u32) -> Option<Record<'_>> {
        self.records(layer)?.get(index)
    }

    #[inline]
    pub fn bytes(&self, layer: u16, span: Span) -> &[u8] {
        self.message(layer).bytes(span)
    }

    /// The layers from `first` down.
    pub fn from(&self, first: u16) -> impl Iterator<Item = (u16, RecordList<'_>)> {
        (first..u16::MAX).map_while(|layer| Some((layer, self.records(layer)?)))
    }
}

/// Where an inode's content comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// No layer has the number.
    Vacant,
    Whiteout,
    Stored,
    /// In a part that was loaded, whose place among all is the node's layer.
    InPart,
    Generated,
}

/// With this unit, the holes of the largest file take no more than the padding of a [`Node`].
pub(crate) const HOLE_UNIT: u64 = 4096;

/// What is known of an inode besides its record.
#[derive(Clone, Copy)]
pub(crate) struct Node {
    pub size: u64,
    /// How much of the size is holes, in whole [`HOLE_UNIT`]s.
    pub hole_units: u32,
    /// Its place in its layer, or among the generated files.
    pub index: u32,
    /// Zero if no path leads to it. Then `size`, `parent`, `kind` and `has_xattrs` mean nothing.
    pub nlink: u32,
    pub parent: u32,
    pub layer: u16,
    pub origin: Origin,
    pub kind: FileType,
    pub has_xattrs: bool,
    /// Its layer has several records of its number, as upstream's deltas can.
    pub ambiguous: bool,
}

impl Node {
    pub const VACANT: Self = Self {
        size: 0,
        hole_units: 0,
        index: 0,
        nlink: 0,
        parent: 0,
        layer: 0,
        origin: Origin::Vacant,
        kind: FileType::File,
        has_xattrs: false,
        ambiguous: false,
    };

    /// The newest layer decides, and in it the first record that is not a whiteout.
    #[inline]
    fn offer(&mut self, layer: u16, index: u32, record: &Record<'_>) {
        if self.origin != Origin::Vacant {
            if self.layer != layer {
                return;
            }
            self.ambiguous = true;
            if self.origin == Origin::Stored {
                return;
            }
        }
        self.layer = layer;
        self.index = index;
        self.origin = if record.is_whiteout() {
            Origin::Whiteout
        } else {
            Origin::Stored
        };
    }
}

/// The nodes by ascending number. A node's place is its *slot*.
#[derive(Default)]
pub(crate) struct Table {
    nodes: Vec<Node>,
    /// Each slot's number; empty if numbers are dense enough to be slots themselves.
    numbers: Vec<u64>,
}

impl Table {
    pub fn new(layers: &Layers, budget: &mut Budget) -> Result<Self, Error> {
        let (mut records, mut highest) = (0u64, 0);
        for (_, list) in layers.from(0) {
            budget.spend_on_records(list.count())?;
            records = records.saturating_add(list.count().into());
            let last = list.get(list.count().wrapping_sub(1));
            highest = highest.max(last.map_or(0, |record| record.ino()));
        }
        if records > limits::MAX_RECORDS as u64 {
            return Err(Error::too_large(
                "the number of inodes",
                limits::MAX_RECORDS,
            ));
        }
        // Upstream uses up a number for each hard link, so gaps are normal.
        let (numbers, slots) = if highest <= records.saturating_mul(2).saturating_add(1024) {
            (Vec::new(), (highest as usize).saturating_add(1))
        } else {
            let numbers = distinct_numbers(layers, records as usize)?;
            let slots = numbers.len();
            (numbers, slots)
        };
        let nodes = Vec::filled(Node::VACANT, slots)?;
        let mut table = Self { nodes, numbers };
        for (layer, list) in layers.from(0) {
            table.add_layer(layer, list)?;
        }
        Ok(table)
    }

    fn add_layer(&mut self, layer: u16, list: RecordList<'_>) -> Result<(), Error> {
        const DISORDER: Error = Error::Malformed("inode numbers do not ascend from 1");
        let mut previous = 1;
        for (index, record) in list.iter() {
            if index % 4096 == 4095 {
                relax()?;
            }
            let ino = record.ino();
            let slot = self.slot(ino).filter(|_| ino >= previous);
            let node = slot.and_then(|slot| self.node_mut(slot)).ok_or(DISORDER)?;
            node.offer(layer, index, &record);
            previous = ino;
        }
        Ok(())
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.nodes.len() as u32
    }

    /// The slot that would hold `ino`. There may be no node in it.
    #[inline]
    pub fn slot(&self, ino: u64) -> Option<u32> {
        if self.numbers.is_empty() {
            return ino.try_into().ok();
        }
        self.numbers.binary_search(&ino).ok().map(|at| at as u32)
    }

    #[inline]
    pub fn number(&self, slot: u32) -> u64 {
        let sparse = self.numbers.get(slot as usize);
        sparse.copied().unwrap_or(slot.into())
    }

    #[inline]
    pub fn node(&self, slot: u32) -> Option<&Node> {
        self.nodes.get(slot as usize)
    }

    #[inline]
    pub fn node_mut(&mut self, slot: u32) -> Option<&mut Node> {
        self.nodes.get_mut(slot as usize)
    }

    /// Makes room for one [`Table::push`], and returns the number for it.
    pub fn reserve(&mut self) -> Result<u64, Error> {
        self.nodes.reserve(1)?;
        if !self.numbers.is_empty() {
            self.numbers.reserve(1)?;
        }
        let highest = self.number(self.len().saturating_sub(1));
        let next = highest.checked_add(1);
        next.ok_or(Error::Malformed("no inode number is left for a new file"))
    }

    pub fn push(&mut self, ino: u64, node: Node) -> Result<(), Error> {
        if !self.numbers.is_empty() {
            self.numbers.push(ino)?;
        }
        Ok(self.nodes.push(node)?)
    }
}

fn distinct_numbers(layers: &Layers, records: usize) -> Result<Vec<u64>, Error> {
    let mut numbers = Vec::with_capacity(records)?;
    for (_, record) in layers.from(0).flat_map(|(_, list)| list.iter()) {
        relax()?;
        numbers.push(record.ino())?;
    }
    sort::sort(&mut numbers, |a, b| a < b);
    let mut previous = None;
    sort::retain(&mut numbers, |&ino| previous.replace(ino) != Some(ino));
    Ok(numbers)
}
