//! A bad file is refused by name, leaves no new store, and leaves an old one byte for byte.

use crate::support::files::{NPY, Npy, bin, bvecs, fvecs, gzip, rows};
use crate::support::{Sandbox, refused};

#[test]
fn a_file_cut_short() {
    let rows = rows(6, 3);
    for (name, file) in
        [("a.npy", NPY.file(&rows)), ("a.fvecs", fvecs(&rows)), ("a.bvecs", bvecs(&rows))]
    {
        refused(name, &file[..file.len() - 1], &["cut short", "row 5"]);
        refused(name, &file[..3], &["cut short"]);
        refused(name, [], &["empty"]);
    }
}

#[test]
fn a_header_that_claims_too_much() {
    refused("a.npy", NPY.header("(1000000000000000, 3)"), &["claims 1000000000000000 rows"]);
    refused("a.npy", NPY.header("(1, 65537)"), &["65537 dimensions", "65536"]);
    refused("a.npy", NPY.header("(0, 9999999999999, 9999999999999)"), &["no array has the shape"]);
    refused("a.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{", &["4294967295 bytes"]);
    refused(
        "a.fbin",
        [u32::MAX, 65536].map(u32::to_le_bytes).concat(),
        &["claims 4294967295 rows"],
    );
    refused("a.u8bin", [1, u32::MAX].map(u32::to_le_bytes).concat(), &["4294967295 dimensions"]);
    refused("a.safetensors", u64::MAX.to_le_bytes(), &["18446744073709551615 bytes"]);
    refused("a.vec", "99999999999 3\na 1 2 3\n", &["claims 99999999999 rows"]);
    refused("a.arrow", b"ARROW1\0\0\xff\xff\xff\x7fARROW1", &["2147483647 bytes"]);
    refused("a.parquet", b"PAR1\xff\xff\xff\x7fPAR1", &["cut short"]);
    refused("a.fvecs", i32::MAX.to_le_bytes(), &["2147483647 dimensions"]);
    refused("a.bvecs", (-3i32).to_le_bytes(), &["-3 dimensions"]);
}

#[test]
fn a_header_that_makes_no_sense() {
    refused("a.npy", "1.0,2.0,3.0\n", &["not an npy file"]);
    refused("a.npy", Npy { version: 4, ..NPY }.header("(0, 3)"), &["version 4.0"]);
    refused("a.npy", NPY.header(&"(".repeat(5000)), &["damaged"]);
    refused("a.npy", NPY.frame("{'shape': (1, 3)}"), &["damaged", "fortran_order"]);
}

#[test]
fn an_array_that_holds_no_vectors() {
    refused("a.npy", Npy { element: "|O", ..NPY }.header("(2,)"), &["pickle"]);
    refused("a.npy", Npy { element: "<c8", ..NPY }.header("(0, 3)"), &["<c8", "astype"]);
    refused("a.npy", NPY.frame("{'descr': [('a', '<f4')], 'shape': (0,)}"), &["structured"]);
    refused("a.npy", NPY.shaped("(2, 2, 3)", &rows(4, 3)), &["[2, 2, 3]", "reshape"]);
    refused("a.npy", NPY.header("(5, 0)"), &["0 dimensions"]);
}

#[test]
fn a_bin_file_whose_name_says_the_wrong_element() {
    refused("a.fbin", bin(&rows(8, 3), "|u1"), &["claims 8 rows", "of 4 bytes"]);
    refused("a.u8bin", bin(&rows(8, 3), "<f4"), &["more bytes follow", "format"]);
}

#[test]
fn two_arrays_in_one_file() {
    refused("a.npy", NPY.file(&rows(2, 3)).repeat(2), &["more bytes follow"]);
}

#[test]
fn a_dimension_that_changes() {
    let rows = [rows(4, 3), rows(1, 7)].concat();
    refused("a.fvecs", fvecs(&rows), &["row 4", "7 dimensions", "has 3"]);
    refused("a.bvecs", bvecs(&rows), &["row 4", "7 dimensions", "has 3"]);
}

#[test]
fn a_value_that_cannot_be_stored() {
    for (value, word) in [(f32::NAN, "NaN"), (f32::INFINITY, "infinite"), (1e30, "overflow")] {
        let mut rows = rows(6, 3);
        rows[4][1] = value;
        refused("a.npy", NPY.file(&rows), &["row 4", word]);
    }
    let header = Npy { element: "<f8", ..NPY }.header("(3,)");
    refused("a.npy", [header, 1e300f64.to_le_bytes().repeat(3)].concat(), &["row 0", "overflow"]);
}

#[test]
fn a_value_that_this_store_cannot_hold() {
    let sandbox = Sandbox::new();
    sandbox.write("a.fvecs", fvecs(&[vec![1.0, 1.0], vec![0.0, 0.0], vec![1e6, 1.0]]));
    sandbox.refuses("import s a.fvecs --metric cosine", 1, &["a.fvecs, row 1", "zero vector"]);
    sandbox.refuses("import s a.fvecs --dtype f16", 1, &["a.fvecs, row 2", "f16"]);
}

#[test]
fn a_name_that_leads_nowhere() {
    refused("a.dat", fvecs(&rows(2, 3)), &["--format", "fvecs"]);
    refused("a.hdf5", "anything", &["kithdb.hdf5"]);
    refused("a.dat", b"\x89HDF\r\n\x1a\n", &["kithdb.hdf5"]);
    refused("a.pkl", "anything", &["pickle"]);
    let sandbox = Sandbox::with_store(&rows(4, 3));
    sandbox.refuses("import new rows.fvecs absent.npy", 1, &["absent.npy", "cannot open"]);
    sandbox.refuses("import new s", 1, &["folder"]);
}

#[test]
fn an_archive_cut_short_or_damaged() {
    let rows = rows(50, 3);
    let text: String = rows.iter().map(|row| format!("{row:?}\n")).collect();
    for (name, file) in
        [("a.fvecs", fvecs(&rows)), ("a.npy", NPY.file(&rows)), ("a.jsonl", text.into())]
    {
        let (mut gzipped, zstd) = (gzip(&file), zstd::encode_all(&file[..], 1).unwrap());
        refused(&format!("{name}.zst"), &zstd[..zstd.len() - 1], &["cut short"]);
        let (name, checksum) = (format!("{name}.gz"), gzipped.len() - 8);
        refused(&name, &gzipped[..checksum], &["cut short"]);
        gzipped[checksum] ^= 1;
        refused(&name, gzipped, &["checksum"]);
    }
}
