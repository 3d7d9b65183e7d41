//! Builds an index and searches it through deltaemg.h, with no crates:
//! rustc --edition 2021 nearest.rs $(pkg-config --libs-only-L deltaemg-c)
use std::ffi::{c_void, CStr};
use std::os::raw::{c_char, c_int};
use std::{ptr, slice};

const INTEGER: i32 = 1;
const FLOAT32: i32 = 0;

#[repr(C)]
struct Value {
    kind: i32,
    integer: i64,
    real: f64,
    data: *const c_void,
    size: usize,
}
#[repr(C)]
struct Entry {
    name: *const u8,
    value: Value,
}
#[repr(C)]
struct Vectors {
    data: *const f32,
    rows: usize,
    dim: usize,
    element: i32,
}
type Handle = *mut c_void;

#[link(name = "deltaemg_c")]
extern "C" {
    fn deltaemg_index_build(rows: &Vectors, options: *const Entry, index: &mut Handle) -> c_int;
    fn deltaemg_search(
        index: Handle,
        queries: &Vectors,
        options: *const Entry,
        hits: &mut Handle,
    ) -> c_int;
    fn deltaemg_size(hits: Handle) -> usize;
    fn deltaemg_ids(hits: Handle) -> *const i64;
    fn deltaemg_free(hits: Handle);
    fn deltaemg_close(index: Handle) -> c_int;
    fn deltaemg_last_error() -> *const c_char;
}

fn check(status: c_int) -> Result<(), String> {
    match status {
        0 => Ok(()),
        _ => Err(unsafe { CStr::from_ptr(deltaemg_last_error()) }.to_string_lossy().into()),
    }
}

fn vectors(rows: &[[f32; 2]]) -> Vectors {
    Vectors { data: rows.as_ptr().cast(), rows: rows.len(), dim: 2, element: FLOAT32 }
}

fn integer(name: *const u8, integer: i64) -> Entry {
    Entry { name, value: Value { kind: INTEGER, integer, real: 0.0, data: ptr::null(), size: 0 } }
}

fn main() -> Result<(), String> {
    let points: Vec<[f32; 2]> = (0..100).map(|n| [n as f32, 0.0]).collect();
    let query = [[41.8, 1.0]];
    let options = [integer(b"k\0".as_ptr(), 3), integer(ptr::null(), 0)];
    let (mut index, mut hits) = (ptr::null_mut(), ptr::null_mut());
    unsafe {
        check(deltaemg_index_build(&vectors(&points), ptr::null(), &mut index))?;
        check(deltaemg_search(index, &vectors(&query), options.as_ptr(), &mut hits))?;
        println!("nearest: {:?}", slice::from_raw_parts(deltaemg_ids(hits), deltaemg_size(hits)));
        deltaemg_free(hits);
        check(deltaemg_close(index))
    }
}
