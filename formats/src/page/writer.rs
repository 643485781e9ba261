//! Writing a page file front to back.

use std::io::{self, Write};

use zerocopy::IntoBytes;

use super::layout::{Header, MAX_SECTIONS, SectionEntry};
use super::{Identity, PAGE_SIZE, SectionId, Stamp, Trailer};

/// Output leaves in aligned runs of this size, which lets the kernel cache a file in huge pages.
const RUN_BYTES: usize = 2 << 20;

/// Takes the sections of one file, one after another.
pub trait SectionSink {
    /// Ends the current section, if any, and starts the next.
    fn begin(&mut self, id: SectionId) -> io::Result<()>;

    /// Appends to the current section.
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Writes a whole section.
    fn section(&mut self, id: SectionId, bytes: &[u8]) -> io::Result<()> {
        self.begin(id)?;
        self.append(bytes)
    }
}

/// Encodes a page file into `W`, never seeking.
pub struct PageWriter<W> {
    out: W,
    trailer: Trailer,
    run: Vec<u8>,
}

impl<W: Write> PageWriter<W> {
    /// Starts a file.
    pub fn new(out: W, identity: Identity) -> Self {
        let header = Header::new(identity);
        let trailer = Trailer { header, sections: Vec::new(), checksums: Vec::new() };
        Self { out, trailer, run: header.as_bytes().to_vec() }
    }

    /// Starts a file whose first page also has an encoded `label`.
    pub fn labelled(out: W, identity: Identity, label: &[u8]) -> Self {
        let mut writer = Self::new(out, identity);
        writer.run.extend(label);
        writer
    }

    /// Writes the trailers, and returns the output with what the manifest must remember.
    pub fn finish(mut self) -> io::Result<(W, Stamp)> {
        self.pad_page();
        self.checksum_run();
        let trailer = self.trailer.encode();
        self.run.extend(&trailer);
        self.run.extend(&trailer);
        self.out.write_all(&self.run)?;
        let bytes = self.trailer.body_pages() as u64 * PAGE_SIZE as u64 + 2 * trailer.len() as u64;
        Ok((self.out, Stamp::of_trailer(bytes, &trailer)))
    }

    fn pad_page(&mut self) {
        self.run.resize(self.run.len().next_multiple_of(PAGE_SIZE), 0);
    }

    fn checksum_run(&mut self) {
        self.trailer.checksums.extend(self.run.chunks(PAGE_SIZE).map(crc32fast::hash));
    }
}

impl<W: Write> SectionSink for PageWriter<W> {
    fn begin(&mut self, id: SectionId) -> io::Result<()> {
        assert!(self.trailer.sections.len() < MAX_SECTIONS, "too many sections in one file");
        self.pad_page();
        let first_page = self.trailer.body_pages() + self.run.len() / PAGE_SIZE;
        self.trailer.sections.push(SectionEntry {
            tag: id.tag,
            version: id.version.into(),
            first_page: (first_page as u64).into(),
            bytes: 0.into(),
        });
        Ok(())
    }

    fn append(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let section = self.trailer.sections.last_mut().expect("a section has begun");
        section.bytes += bytes.len() as u64;
        while let Some((now, later)) = bytes.split_at_checked(RUN_BYTES - self.run.len()) {
            self.run.extend_from_slice(now);
            self.checksum_run();
            self.out.write_all(&self.run)?;
            self.run.clear();
            bytes = later;
        }
        self.run.extend_from_slice(bytes);
        Ok(())
    }
}
