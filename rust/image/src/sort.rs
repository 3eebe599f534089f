//! Sorting and filtering in place. `core`'s sorts refer to panic routines.

use puzzlefs_base::{Vec, relax};

/// A heap sort. Input that is already sorted takes linear time.
pub(crate) fn sort<T>(items: &mut [T], less: impl Fn(&T, &T) -> bool) {
    if items.is_sorted_by(|a, b| !less(b, a)) {
        return;
    }
    for root in (0..items.len() / 2).rev() {
        sift_down(items, root, &less);
    }
    let mut heap = items;
    while let Some((last, rest)) = heap.split_last_mut() {
        if let Some(greatest) = rest.first_mut() {
            core::mem::swap(greatest, last);
        }
        sift_down(rest, 0, &less);
        heap = rest;
    }
}

fn sift_down<T>(heap: &mut [T], mut parent: usize, less: &impl Fn(&T, &T) -> bool) {
    let _ = relax();
    loop {
        let left = parent.saturating_mul(2).saturating_add(1);
        let right = left.saturating_add(1);
        let child = match (heap.get(left), heap.get(right)) {
            (Some(a), Some(b)) if less(a, b) => right,
            _ => left,
        };
        match heap.get_disjoint_mut([parent, child]) {
            Ok([above, below]) if less(above, below) => core::mem::swap(above, below),
            _ => return,
        }
        parent = child;
    }
}

/// Keeps the items that `keep` accepts. It sees each once, in order.
pub(crate) fn retain<T: Copy>(items: &mut Vec<T>, mut keep: impl FnMut(&T) -> bool) {
    let mut kept = 0;
    for index in 0..items.len() {
        if let Some(item) = items.get(index).copied().filter(&mut keep)
            && let Some(place) = items.get_mut(kept)
        {
            *place = item;
            kept = kept.saturating_add(1);
        }
    }
    items.truncate(kept);
}
