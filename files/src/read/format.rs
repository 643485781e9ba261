//! The formats that are read, and how a file's name or first bytes tell which it has.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;
use serde::{Serialize, Serializer};

use super::{Hints, Reader, Source, columnar, packed, text};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Format {
    Npy,
    Npz,
    Safetensors,
    Fvecs,
    Bvecs,
    Ivecs,
    Fbin,
    U8bin,
    I8bin,
    #[value(alias = "pq", alias = "parq")]
    Parquet,
    #[value(alias = "arrows", alias = "feather", alias = "ipc")]
    Arrow,
    #[value(alias = "jsonl", alias = "ndjson")]
    Json,
    #[value(alias = "tsv", alias = "tab")]
    Csv,
    #[value(alias = "vec", alias = "w2v", alias = "glove")]
    Word2vec,
}

const HDF5: &str = "HDF5 is read by the Python package: see kithdb.hdf5, which needs h5py";
const PICKLE: &str = "it is a pickle, which is unsafe to load; save it as npy or safetensors";
const SPREADSHEET: &str = "it is a spreadsheet; save it as CSV";
const COMPRESSED: &str = "only gzip and zstd are unpacked; unpack it, or pipe it to the file `-`";

/// The extensions of files that are not read, and what to do instead.
const REFUSED: &[(&[&str], &str)] = &[
    (&["h5", "hdf5", "hdf"], HDF5),
    (&["pkl", "pickle", "pt", "pth"], PICKLE),
    (&["xls", "xlsx", "ods"], SPREADSHEET),
    (&["xz", "bz2", "lz4", "7z", "tar", "tgz"], COMPRESSED),
];

impl Format {
    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// The format that the end of a name says. Names such as `.txt` and `.bin` say none.
    pub fn of_name(path: &Path) -> Option<Self> {
        Self::from_str(&extension(path), true).ok()
    }

    /// Whether any bytes can start such a file, even those that mark a compressed one.
    pub fn starts_with_a_count(self) -> bool {
        matches!(self, Self::Fbin | Self::U8bin | Self::I8bin | Self::Safetensors)
    }

    /// The format of a file whose name says none.
    pub fn of_content(path: &Path, source: &mut Source, hints: &Hints) -> Result<Self> {
        let (extension, start) = (extension(path), source.peek(10)?);
        for &(extensions, advice) in REFUSED {
            ensure!(!extensions.contains(&extension.as_str()), advice);
        }
        Ok(match start {
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [0x89, b'H', b'D', b'F', ..] => bail!(HDF5),
            [b'P', b'K', 3, 4, ..] => Self::Npz,
            [b'P', b'A', b'R', b'1', ..] => Self::Parquet,
            [b'A', b'R', b'R', b'O', b'W', b'1', ..] | [0xff, 0xff, 0xff, 0xff, ..] => Self::Arrow,
            [_, _, _, _, 0, 0, 0, 0, b'{', ..] => Self::Safetensors,
            _ => match text::recognise(source, hints)? {
                Some(format) => format,
                None => {
                    let names: Vec<_> = Self::value_variants().iter().map(|it| it.name()).collect();
                    bail!(
                        "neither its name nor its first bytes tell its format; \
                         give --format, with one of {}",
                        names.join(", ")
                    )
                }
            },
        })
    }

    pub(super) fn open(self, source: Source, hints: &Hints) -> Result<Reader> {
        match self {
            Self::Npy => packed::npy::open(source, hints),
            Self::Npz => packed::npz::open(source, hints),
            Self::Safetensors => packed::safetensors::open(source, hints),
            Self::Fvecs => packed::vecs::open(source, "<f4"),
            Self::Bvecs => packed::vecs::open(source, "|u1"),
            Self::Ivecs => packed::vecs::open(source, "<i4"),
            Self::Fbin => packed::bin::open(source, "<f4", hints),
            Self::U8bin => packed::bin::open(source, "|u1", hints),
            Self::I8bin => packed::bin::open(source, "|i1", hints),
            Self::Parquet => columnar::parquet::open(source, hints),
            Self::Arrow => columnar::ipc::open(source, hints),
            Self::Json => text::json::open(source, hints),
            Self::Csv => text::csv::open(source, hints),
            Self::Word2vec => text::words::open(source, hints),
        }
    }
}

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.name())
    }
}

pub fn is_named_as_compressed(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["gz", "gzip", "zst", "zstd"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// The extension in lower case, before that of any compression.
pub fn extension(path: &Path) -> String {
    let inner = if is_named_as_compressed(path) { path.with_extension("") } else { path.into() };
    inner.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}
