//! The `files` fuzz target, briefly and with a fixed seed.

use kithdb_files::internal::fuzz::read_file;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::files::{NPY, Npy, bin, fvecs, pack, rows, utf16};

const PIECES: [&str; 18] = [
    "\"",
    "\\",
    "\n",
    "\r",
    ",",
    ";",
    " ",
    "[",
    "]",
    "{",
    "}",
    "é",
    "-",
    "0",
    "1e99",
    "NaN",
    "\0",
    "18446744073709551615",
];

/// Sound files of two rows, each after the byte that picks its format.
fn samples() -> Vec<(u8, Vec<u8>)> {
    let rows = rows(2, 3);
    let tensors = r#"{"v":{"dtype":"BF16","shape":[2,2],"data_offsets":[0,8]},"ids":{"dtype":"I8","shape":[2],"data_offsets":[8,10]}}"#;
    vec![
        (1, "Title\n,id,d0,d1,t\n0,7,0.5,1.5,\"a\nb\"\n1,9,2.5,3.5,c\n".into()),
        (1, "a;0,5;1,5\r\nb;2,5;3,5\r\n".into()),
        (1, utf16("key,vector,metadata\n'7,[1. 2.],{}\nb,\"array([3, 4])\",\n", u16::to_le_bytes)),
        (
            2,
            r#"{"id":1,"r":[{"embedding":"AACAPw=="}]} {"id":2,"r":[{"embedding":[1]}],"a":NaN}"#
                .into(),
        ),
        (
            2,
            r#"{"a":"\"","data":[{"vector":[1],"metadata":{"b":1}},{"vector":[2]}],"z":{}}"#.into(),
        ),
        (2, r#"{"a":[1,2],"b":[3,4]}"#.into()),
        (3, "2 2\na b 0.5 1.5\nc 2.5 3.5\n".into()),
        (3, [b"2 1\na ", &pack(&[1.0], "<f4")[..], b"\nb \0\0\0\0"].concat()),
        (4, NPY.file(&rows)),
        (4, Npy { fortran: true, version: 3, element: ">f2" }.file(&rows)),
        (5, fvecs(&rows)),
        (6, bin(&rows, "<f4")),
        (7, [&(tensors.len() as u64).to_le_bytes(), tensors.as_bytes(), &[1; 10]].concat()),
    ]
}

#[test]
fn no_change_to_a_file_makes_a_reader_panic() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for (format, sample) in samples() {
        assert_eq!(
            read_file(&[&[format], &sample[..]].concat()),
            Some(2),
            "{}",
            sample.escape_ascii()
        );
        for _ in 0..600 {
            let mut file = sample.clone();
            for _ in 0..random.random_range(1..4) {
                let from = random.random_range(0..=file.len());
                let to = (from + random.random_range(0..4)).min(file.len());
                match random.random_range(0..8) {
                    0 => file.truncate(from),
                    1 | 2 => file[from..to].fill(random.random()),
                    3 => drop(file.drain(from..to)),
                    _ => drop(file.splice(from..to, PIECES.choose(&mut random).unwrap().bytes())),
                }
            }
            // In its own format, also as a stream, and with the format left to be recognised.
            file.insert(0, *[format, format | 8, 0].choose(&mut random).unwrap());
            let outcome = std::panic::catch_unwind(|| read_file(&file));
            assert!(outcome.is_ok(), "{}", file.escape_ascii());
        }
    }
}
