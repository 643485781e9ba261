//! Changing a store on the simulated disk and making its checksums valid again, to reach the checks
//! behind them. The fuzz targets use this too.

use std::path::{Path, PathBuf};

use kithdb_formats::manifest::{Copies, FileEntry, Manifest};
use kithdb_formats::page::{PAGE_SIZE, PageFile, PageWriter, SectionSink, Stamp};
use kithdb_formats::wal::{Record, file_header};
use kithdb_formats::{FileName, MANIFEST_FILE};

use crate::disk::{Image, STORE};

fn path_of(name: impl ToString) -> PathBuf {
    Path::new(STORE).join(name.to_string())
}

/// The manifest of the store in `image`.
pub fn manifest(image: &Image) -> Manifest {
    let path = path_of(MANIFEST_FILE);
    Copies::decode(image.read(&path), &path).first_intact().expect("an intact manifest")
}

fn open(image: &Image, entry: &FileEntry) -> PageFile {
    let path = path_of(entry.name);
    let bytes = PageFile::aligned(image.read(&path));
    PageFile::open(path, bytes, entry.identity(), entry.stamp).expect("an intact file")
}

/// `image` with another manifest.
pub fn forge_manifest(image: &Image, edit: impl FnOnce(&mut Manifest)) -> Image {
    let mut manifest = manifest(image);
    edit(&mut manifest);
    image.damaged(&path_of(MANIFEST_FILE), Some(manifest.encode()))
}

/// The file and the name of every section in the first segment.
pub fn sections(image: &Image) -> Vec<(FileEntry, String)> {
    let of_file = |entry: FileEntry| -> Vec<_> {
        let file = open(image, &entry);
        file.trailer().sections().map(|id| (entry, id.to_string())).collect()
    };
    manifest(image).segments[0].files().flat_map(of_file).collect()
}

/// `image` with a section of the first segment edited.
pub fn forge_section(
    image: &Image,
    kind: &str,
    section: &str,
    edit: impl FnMut(&mut Vec<u8>),
) -> Image {
    let of_kind = |name: FileName| name.kind.extension() == kind;
    let entry =
        manifest(image).segments[0].files().find(|file| of_kind(file.name)).expect("such a file");
    forge_section_of(image, &entry, section, edit)
}

/// The same, in the file `entry`.
pub fn forge_section_of(
    image: &Image,
    entry: &FileEntry,
    section: &str,
    mut edit: impl FnMut(&mut Vec<u8>),
) -> Image {
    let (bytes, stamp) = rewrite(image, entry, |name, bytes| {
        if name == section {
            edit(bytes);
        }
        true
    });
    replace(image, entry.name, bytes, stamp)
}

/// `image` with the table of sections in both trailers of a small file edited.
pub fn forge_trailer(image: &Image, entry: &FileEntry, edit: impl FnOnce(&mut Vec<u8>)) -> Image {
    const TABLE_BYTES: usize = 256;
    let bytes = image.read(&path_of(entry.name));
    let (body, trailers) = bytes.split_at(bytes.len() - 2 * PAGE_SIZE);
    let mut trailer = trailers[..TABLE_BYTES].to_vec();
    edit(&mut trailer);
    trailer.resize(TABLE_BYTES, 0);
    trailer.extend(&trailers[TABLE_BYTES..PAGE_SIZE]);
    let stamp = Stamp { checksum: crc32fast::hash(&trailer), ..entry.stamp };
    replace(image, entry.name, [body, &trailer, &trailer].concat(), stamp)
}

fn replace(image: &Image, name: FileName, bytes: Vec<u8>, stamp: Stamp) -> Image {
    forge_manifest(&image.damaged(&path_of(name), Some(bytes)), |manifest| {
        let segment = &mut manifest.segments[0];
        let deleted = segment.deleted.as_mut().map(|deleted| &mut deleted.file);
        let files = segment.roles.values_mut().chain(deleted);
        files.filter(|file| file.name == name).for_each(|file| file.stamp = stamp);
    })
}

/// The closed store in `image` as release 0.1 wrote it: with no labels, no spares, no terms from inside
/// arrays, and random salts.
pub fn as_first_release(image: &Image) -> Image {
    let (mut image, mut manifest) = (image.clone(), manifest(image));
    for segment in &mut manifest.segments {
        let deleted = segment.deleted.as_mut().map(|deleted| &mut deleted.file);
        for entry in segment.roles.values_mut().chain(deleted) {
            let (bytes, stamp) = rewrite(&image, entry, |name, _| !name.starts_with(['X', 'A']));
            (image, entry.stamp) = (image.damaged(&path_of(entry.name), Some(bytes)), stamp);
        }
    }
    for log in &mut manifest.logs {
        let (path, old_salt) = (path_of(log.name()), log.salt);
        log.salt = 0x9E37_79B9_7F4A_7C15;
        let (old, mut new) =
            (image.read(&path), file_header(manifest.store, log.salt, log.first_sequence));
        while let Some(record) = Record::decode(&old[new.len()..], old_salt, new.len() as u64) {
            record.encode(log.salt, new.len() as u64, &mut new);
        }
        image = image.damaged(&path, Some(new));
    }
    image.damaged(&path_of(MANIFEST_FILE), Some(manifest.encode()))
}

/// The file `entry` with no label, and with the sections that `edit` keeps.
fn rewrite(
    image: &Image,
    entry: &FileEntry,
    mut edit: impl FnMut(&str, &mut Vec<u8>) -> bool,
) -> (Vec<u8>, Stamp) {
    let (file, mut writer) = (open(image, entry), PageWriter::new(Vec::new(), entry.identity()));
    for id in file.trailer().sections() {
        let mut bytes =
            file.list::<u8>(id).and_then(|bytes| Ok(bytes.all()?.to_vec())).expect("intact pages");
        if edit(&id.to_string(), &mut bytes) {
            writer.section(id, &bytes).expect("memory takes any write");
        }
    }
    writer.finish().expect("memory takes any write")
}
