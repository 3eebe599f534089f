//! The host calls of ABI 1.

// SAFETY: these are the ABI's signatures. The host checks every pointer, so a call that only
// reads memory cannot do harm, and is marked safe.
#[link(wasm_import_module = "puzzlefs_v1")]
unsafe extern "C" {
    pub safe fn log(text: *const u8, len: usize);
    pub safe fn output(text: *const u8, len: usize) -> i32;
    pub safe fn exit(errno: i32) -> !;
    pub fn arg(key: *const u8, key_len: usize, index: u32, to: *mut u8, room: usize) -> i32;
    pub safe fn request(field: u32) -> u64;
    pub fn request_path(to: *mut u8, room: usize) -> i32;
    pub fn request_text(field: u32, to: *mut u8, room: usize) -> i32;
    pub fn image_digest(to: *mut u8, room: usize) -> i32;
    pub safe fn ask_about(operation: u32);
    pub safe fn timer_set(id: u32, delay_ms: u32, period_ms: u32);
    pub safe fn timer_cancel(id: u32);
    pub fn file_read(path: *const u8, len: usize, offset: u64, to: *mut u8, room: usize) -> i64;
    pub safe fn file_create(path: *const u8, len: usize, mode: u32, uid: u32, gid: u32);
    pub safe fn file_write(data: *const u8, len: usize);
    pub fn file_stat(path: *const u8, len: usize, follow: u32, to: *mut [u64; 4]) -> i32;
    pub safe fn remember();
    pub safe fn sleep();
    pub safe fn wake();
}
