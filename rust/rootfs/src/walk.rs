//! A depth-first walk in name order. It does not recurse, since an image can be of any depth.

use puzzlefs_image::{Entries, FileType, Inode};

/// Yields every name below a directory. A directory comes before its contents, and again after.
pub struct Walk<'a> {
    /// The open directories: how each was reached, its unvisited entries, its path's length.
    stack: Vec<(Step<'a>, Entries<'a>, usize)>,
    path: Vec<u8>,
}

/// A visit to a name.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    /// The name in its directory.
    pub name: &'a [u8],
    /// What it leads to.
    pub inode: Inode<'a>,
    /// This is a directory's second visit.
    pub leaving: bool,
}

impl<'a> Walk<'a> {
    /// Walks what is in `dir`, whose own path is `path`.
    pub fn new(dir: Inode<'a>, path: &[u8]) -> Self {
        let mut path = path.to_vec();
        while path.pop_if(|byte| *byte == b'/').is_some() {}
        let step = Step {
            name: b"",
            inode: dir,
            leaving: true,
        };
        Self {
            stack: vec![(step, dir.entries(), path.len())],
            path,
        }
    }

    /// The path of the latest step.
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// Leaves out the contents and the second visit of the directory that was just met.
    pub fn prune(&mut self) {
        self.stack.pop();
    }

    /// The next name, leaving out second visits.
    pub fn next_name(&mut self) -> Option<Step<'a>> {
        self.find(|step| !step.leaving)
    }
}

impl<'a> Iterator for Walk<'a> {
    type Item = Step<'a>;

    fn next(&mut self) -> Option<Step<'a>> {
        let (_, entries, length) = self.stack.last_mut()?;
        self.path.truncate(*length);
        let Some(entry) = entries.next() else {
            let (step, ..) = self.stack.pop()?;
            return (!self.stack.is_empty()).then_some(step);
        };
        self.path.push(b'/');
        self.path.extend(entry.name);
        let step = Step {
            name: entry.name,
            inode: entry.inode,
            leaving: false,
        };
        if entry.inode.kind() == FileType::Directory {
            let later = Step {
                leaving: true,
                ..step
            };
            self.stack
                .push((later, entry.inode.entries(), self.path.len()));
        }
        Some(step)
    }
}
