//! Every form of a file gives the same vectors.

use crate::support::Sandbox;
use crate::support::files::{NPY, Npy, bvecs, fvecs, rows};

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
