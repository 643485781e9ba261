//! Every form of a file gives the same vectors.

use crate::support::Sandbox;
use crate::support::files::{NPY, Npy, bin, bvecs, fvecs, gzip, rows, vecs};

fn imported(name: &str, file: Vec<u8>) -> Vec<Vec<f32>> {
    let sandbox = Sandbox::new();
    sandbox.write(name, file);
    sandbox.ok(&format!("import s {name} --index flat"));
    sandbox.vectors("s")
}

#[test]
fn npy_of_every_element_type_and_byte_order() {
    let elements = "<f2 >f2 <f4 >f4 <f8 >f8 |i1 <i2 >i2 <i4 >i4 <i8 >i8 |u1 <u2 >u4 <u8";
    for element in elements.split(' ') {
        let mut rows = rows(5, 3);
        rows[1][2] = if element.contains('u') { 200.0 } else { -100.0 };
        assert_eq!(imported("a.npy", Npy { element, ..NPY }.file(&rows)), rows, "{element}");
    }
}

#[test]
fn npy_of_every_header_version() {
    let rows = rows(5, 3);
    for version in 1..=3 {
        assert_eq!(imported("a.npy", Npy { version, ..NPY }.file(&rows)), rows, "{version}");
    }
}

#[test]
fn npy_in_fortran_order_over_several_blocks() {
    let rows = rows(9000, 3);
    assert!(imported("a.npy", Npy { fortran: true, element: ">f8", ..NPY }.file(&rows)) == rows);
}

#[test]
fn npy_of_one_vector_or_with_an_axis_of_one() {
    let rows = rows(4, 3);
    for npy in [NPY, Npy { fortran: true, ..NPY }] {
        assert_eq!(imported("a.npy", npy.shaped("(3,)", &rows[..1])), rows[..1]);
        assert_eq!(imported("a.npy", npy.shaped("(4, 1, 3)", &rows)), rows);
    }
}

#[test]
fn npy_of_no_rows_makes_an_empty_store() {
    let sandbox = Sandbox::new();
    sandbox.write("a.npy", NPY.header("(0, 7)"));
    sandbox.ok("import s a.npy");
    let info = &sandbox.json("info s")[0];
    assert!(info["records"] == 0 && info["dim"] == 7, "{info}");
}

#[test]
fn fvecs_and_bvecs_in_any_letter_case() {
    let rows = rows(5, 3);
    assert_eq!(imported("a.fvecs", fvecs(&rows)), rows);
    assert_eq!(imported("A.BVECS", bvecs(&rows)), rows);
}

#[test]
fn ivecs_and_the_bin_formats() {
    let mut rows = rows(5, 3);
    assert_eq!(imported("a.u8bin", bin(&rows, "|u1")), rows);
    rows[1][2] = -100.0;
    assert_eq!(imported("a.ivecs", vecs(&rows, "<i4")), rows);
    assert_eq!(imported("a.fbin", bin(&rows, "<f4")), rows);
    assert_eq!(imported("a.i8bin", bin(&rows, "|i1")), rows);
}

#[test]
fn a_cropped_bin_file_is_read_only_when_asked() {
    let (sandbox, rows) = (Sandbox::new(), rows(9, 3));
    sandbox.write("a.u8bin", &bin(&rows, "|u1")[..8 + 4 * 3 + 1]);
    for flags in ["", "--max-rows 5"] {
        sandbox.refuses(
            &format!("import s a.u8bin {flags}"),
            1,
            &["claims 9 rows", "--max-rows 4"],
        );
    }
    sandbox.ok("import s a.u8bin --max-rows 4");
    assert_eq!(sandbox.vectors("s"), rows[..4]);
}

#[test]
fn a_row_count_that_looks_like_gzip() {
    let sandbox = Sandbox::new();
    sandbox.write("a.u8bin", [0x1f, 0x8b, 8, 0, 1, 0, 0, 0, 7]);
    sandbox.ok("import s a.u8bin --max-rows 1");
    assert_eq!(sandbox.vectors("s"), [[7.0]]);
}

#[test]
fn gzip_and_zstd_in_one_piece_or_several() {
    let rows = rows(6, 3);
    let zstd = |bytes: &[u8]| zstd::encode_all(bytes, 1).unwrap();
    let fortran = Npy { fortran: true, ..NPY }.file(&rows);
    for (name, file) in
        [("a.fvecs", fvecs(&rows)), ("a.fbin", bin(&rows, "<f4")), ("a.npy", fortran)]
    {
        let (front, back) = file.split_at(21);
        assert_eq!(imported(&format!("{name}.GZ"), [gzip(front), gzip(back)].concat()), rows);
        assert_eq!(imported(&format!("{name}.zst"), [zstd(front), zstd(back)].concat()), rows);
    }
    assert_eq!(imported("unmarked.fvecs", gzip(fvecs(&rows))), rows);
}
