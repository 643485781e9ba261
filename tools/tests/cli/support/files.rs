//! Input files, encoded here so that the readers are not judged by their own library.

use std::io::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Whole numbers from 1 to 100, which every element type holds exactly.
pub fn rows(count: usize, dim: usize) -> Vec<Vec<f32>> {
    let mut random = ChaCha8Rng::seed_from_u64((count * dim) as u64);
    let mut row = || (0..dim).map(|_| f32::from(random.random_range(1..=100u8))).collect();
    (0..count).map(|_| row()).collect()
}

pub fn fvecs(rows: &[Vec<f32>]) -> Vec<u8> {
    vecs(rows, "<f4")
}

pub fn bvecs(rows: &[Vec<f32>]) -> Vec<u8> {
    vecs(rows, "|u1")
}

pub fn vecs(rows: &[Vec<f32>], element: &str) -> Vec<u8> {
    let row = |row: &Vec<f32>| [pack(&[row.len() as f32], "<i4"), pack(row, element)].concat();
    rows.iter().flat_map(row).collect()
}

pub fn bin(rows: &[Vec<f32>], element: &str) -> Vec<u8> {
    [pack(&[rows.len() as f32, rows[0].len() as f32], "<u4"), pack(&rows.concat(), element)]
        .concat()
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// `numbers` as the element type that NumPy calls `element`.
pub fn pack(numbers: &[f32], element: &str) -> Vec<u8> {
    let one = |&x: &f32| {
        let mut bytes = match &element[1..] {
            "f2" => half::f16::from_f32(x).to_le_bytes().to_vec(),
            "f4" => x.to_le_bytes().to_vec(),
            "f8" => f64::from(x).to_le_bytes().to_vec(),
            integer => (x as i64).to_le_bytes()[..integer[1..].parse().unwrap()].to_vec(),
        };
        if element.starts_with('>') {
            bytes.reverse();
        }
        bytes
    };
    numbers.iter().flat_map(one).collect()
}

/// The parts of an npy header.
#[derive(Clone, Copy, Debug)]
pub struct Npy<'a> {
    pub version: u8,
    pub element: &'a str,
    pub fortran: bool,
}

pub const NPY: Npy<'_> = Npy { version: 1, element: "<f4", fortran: false };

impl Npy<'_> {
    pub fn header(self, shape: &str) -> Vec<u8> {
        let order = if self.fortran { "True" } else { "False" };
        let element = self.element;
        self.frame(&format!(
            "{{'descr': '{element}', 'fortran_order': {order}, 'shape': {shape}, }}"
        ))
    }

    /// A header with any text in it.
    pub fn frame(self, text: &str) -> Vec<u8> {
        let width = if self.version == 1 { 2 } else { 4 };
        let length = (8 + width + text.len() + 1).next_multiple_of(64) - 8 - width;
        let text = format!("{text:<0$}\n", length - 1);
        let length = &length.to_le_bytes()[..width];
        [b"\x93NUMPY".as_slice(), &[self.version, 0], length, text.as_bytes()].concat()
    }

    pub fn shaped(self, shape: &str, rows: &[Vec<f32>]) -> Vec<u8> {
        let numbers = if self.fortran {
            (0..rows[0].len()).flat_map(|column| rows.iter().map(move |row| row[column])).collect()
        } else {
            rows.concat()
        };
        [self.header(shape), pack(&numbers, self.element)].concat()
    }

    pub fn file(self, rows: &[Vec<f32>]) -> Vec<u8> {
        self.shaped(&format!("({}, {})", rows.len(), rows[0].len()), rows)
    }
}
