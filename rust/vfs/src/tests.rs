// SPDX-License-Identifier: GPL-2.0-only

//! KUnit cases for what needs no mount. The VM tests of `samples/hellofs` cover the rest.

use crate::backing::{Directory, FindError, Mounter, RegularFile};
use crate::cred::{Caller, Credentials};
use crate::kunit::{Outcome, check, ok};
use crate::sha256::Sha256;
use crate::super_block::Device;
use crate::work::{Timer, Workers};
use crate::{bindings, sysfs, task, zstd};
use core::sync::atomic::{AtomicU32, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;

const SECOND: u64 = 1_000_000_000;

fn sha256_gives_the_standard_digest() -> Outcome {
    let digest = ok(ok(Sha256::new())?.digest(b"abc"))?;
    check(
        digest.starts_with(&[0xba, 0x78, 0x16, 0xbf])
            && digest.ends_with(&[0xf2, 0x00, 0x15, 0xad]),
    )
}

fn zstd_stays_within_its_output() -> Outcome {
    // One frame, with one block that repeats `x` ten times.
    let frame = [0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x58, 0x53, 0x00, 0x00, b'x'];
    let mut decompressor = ok(zstd::Decompressor::new())?;
    let mut output = [0; 10];
    check(decompressor.decompress(&frame, &mut [0; 9]).is_none())?;
    check(decompressor.decompress(b"not zstd", &mut output).is_none())?;
    check(decompressor.decompress(&frame, &mut output) == Some(10) && output == [b'x'; 10])
}

fn device_numbers_must_fit() -> Outcome {
    check(Device::new(4095, 1_048_575) == Some(Device(u32::MAX)))?;
    check(Device::new(4096, 0).is_none() && Device::new(0, 1 << 20).is_none())
}

fn a_wait_ends_with_its_time() -> Outcome {
    let start = task::now_ns();
    ok(task::wait_while(&AtomicU32::new(0), 0, SECOND / 20))?;
    check(task::now_ns().wrapping_sub(start) >= SECOND / 40)
}

fn dropping_workers_waits_for_their_jobs() -> Outcome {
    let count = ok(Arc::new(AtomicU32::new(0), GFP_KERNEL))?;
    let workers = ok(Workers::new(kernel::c_str!("vfs-test"), 2))?;
    for _ in 0..10 {
        let count = count.clone();
        ok(workers.spawn(move || {
            let _ = task::wait_while(&AtomicU32::new(0), 0, 1);
            count.fetch_add(1, Ordering::Relaxed);
        }))?;
    }
    drop(workers);
    check(count.load(Ordering::Relaxed) == 10)
}

fn a_stopped_timer_stays_stopped() -> Outcome {
    let count = ok(Arc::new(AtomicU32::new(0), GFP_KERNEL))?;
    let timer = ok(Timer::new())?;
    let (counted, again) = (count.clone(), timer.clone());
    let running = ok(timer.start(move || {
        counted.fetch_add(1, Ordering::Relaxed);
        task::wake_all(&counted);
        again.arm(0);
    }))?;
    timer.arm(0);
    ok(task::wait_while(&count, 0, 20 * SECOND))?;
    drop(running);
    let fired = count.load(Ordering::Relaxed);
    timer.arm(0);
    ok(task::wait_while(&count, fired, SECOND / 20))?;
    check(fired > 0 && count.load(Ordering::Relaxed) == fired)
}

fn only_regular_files_of_the_directory_are_found() -> Outcome {
    let root = ok(Directory::open(&Mounter::CURRENT, b"/"))?;
    check(root.find(b"dev").err() == Some(FindError::NotRegular))?;
    check(root.find(b"..").err() == Some(EACCES.into()))?;
    check(root.find(b"dev/console").err() == Some(EACCES.into()))?;
    check(root.find(b"no such name").err() == Some(ENOENT.into()))?;
    check(
        RegularFile::resolve(&Mounter::CURRENT, b"/dev/console").err()
            == Some(FindError::NotRegular),
    )
}

fn applied_credentials_are_undone() -> Outcome {
    let own = Credentials::current();
    check(own.apply(|| Caller::current().uid) == 0)?;
    check(Credentials::current().as_raw() == own.as_raw())
}

fn sysfs_text_is_read_in_parts() -> Outcome {
    let mut buffer = [0; 4];
    check(
        sysfs::read_text(format_args!("{}\n", 123_456), 4, &mut buffer) == Ok(3)
            && buffer == *b"56\n\0",
    )?;
    check(sysfs::read_text(format_args!("1\n"), 9, &mut buffer) == Ok(0))
}

fn a_sysfs_name_is_free_while_its_kobject_lingers() -> Outcome {
    struct Empty;
    impl sysfs::Content for Empty {}
    let make = || ok(sysfs::Directory::<Empty>::in_fs(kernel::c_str!("vfs-test")));
    let first = make()?;
    // SAFETY: The directory holds the kobject.
    let lingering = unsafe { bindings::kobject_get(first.kobject.as_ptr()) };
    drop(first);
    let second = make();
    // SAFETY: This is the reference from above.
    unsafe { bindings::kobject_put(lingering) };
    second.map(drop)
}

crate::kunit_suite!(
    "vfs":
    sha256_gives_the_standard_digest,
    zstd_stays_within_its_output,
    device_numbers_must_fit,
    a_wait_ends_with_its_time,
    dropping_workers_waits_for_their_jobs,
    a_stopped_timer_stays_stopped,
    only_regular_files_of_the_directory_are_found,
    applied_credentials_are_undone,
    sysfs_text_is_read_in_parts,
    a_sysfs_name_is_free_while_its_kobject_lingers,
);
