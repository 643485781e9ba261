//! Reading a file that may be damaged, with ordinary reads, and finding every bad page.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use kithdb_formats::label::{self, Label};
use kithdb_formats::manifest::FileEntry;
use kithdb_formats::page::{PAGE_SIZE, PageFile, SectionId, Stamp, Trailer};
use kithdb_formats::{FileName, FormatError};
use memmap2::{MmapMut, MmapOptions};
use rayon::prelude::*;

use crate::fs::{Access, Mapping, ReadFile};
use crate::{Captured, IoContext, Result};

/// The pages that one thread reads at a time: one huge page of memory.
const PIECE_PAGES: usize = 512;

/// Pages that cannot be used.
#[derive(Clone, Debug, PartialEq)]
pub struct Flaw {
    /// Which.
    pub pages: Range<usize>,
    /// Why not.
    pub problem: String,
}

impl Flaw {
    /// Sorts `flaws`, and joins those that touch and have the same cause.
    pub fn coalesce(flaws: &mut Vec<Self>) {
        flaws.sort_by_key(|flaw| flaw.pages.start);
        flaws.dedup_by(|next, kept| {
            let joins = next.pages.start <= kept.pages.end && next.problem == kept.problem;
            if joins {
                kept.pages.end = kept.pages.end.max(next.pages.end);
            }
            joins
        });
    }
}

/// A page file that has been verified.
pub struct Examined {
    /// The file, unless both its trailers are lost. Reading a bad page of it is an error, as ever.
    pub file: Option<PageFile>,
    /// What is wrong with it.
    pub flaws: Vec<Flaw>,
}

impl Captured {
    /// Reads and verifies the page file that `entry` describes, all but the sections `skipped`,
    /// which the caller can stream through [`read_pages`](Self::read_pages).
    ///
    /// If those sections take more than `memory`, they are mapped once they have proved readable.
    pub fn examine(
        &self,
        entry: &FileEntry,
        skipped: &[SectionId],
        memory: usize,
    ) -> Result<Examined> {
        let (mut flaws, stamp) = (Vec::new(), entry.stamp);
        if self.size != stamp.bytes {
            let page = self.size.min(stamp.bytes) as usize / PAGE_SIZE;
            let problem =
                format!("the file has {} bytes and should have {}", self.size, stamp.bytes);
            flaws.push(Flaw { pages: page..page + 1, problem });
        }
        let Some((trailer, trailer_bytes)) = self.read_trailers(entry, &mut flaws)? else {
            return Ok(Examined { file: None, flaws });
        };

        let mut skipped: Vec<_> = skipped.iter().filter_map(|&id| trailer.pages_of(id)).collect();
        skipped.sort_unstable_by_key(|pages| (pages.start, pages.end));
        let starts = [0].into_iter().chain(skipped.iter().map(|pages| pages.end));
        let ends = skipped.iter().map(|pages| pages.start).chain([trailer.body_pages()]);
        let runs: Vec<_> = starts.zip(ends).map(|(first, end)| first..end).collect();
        let is_large = runs.iter().map(|run| run.len() * PAGE_SIZE).sum::<usize>() > memory;
        if is_large && flaws.is_empty() && runs.iter().all(|run| self.is_intact(&trailer, run)) {
            let bytes = self.file.map(Access::Plain).cannot("map", &self.path)?.bytes;
            let file = PageFile::open(self.path.clone(), bytes, entry.identity(), stamp)?;
            return Ok(Examined { file: Some(file), flaws });
        }

        // A trailer was read, so the length that the manifest claims is nearly all there.
        let mut image =
            AlignedBytes::zeroed(stamp.bytes as usize).cannot("find memory to read", &self.path)?;
        let (body, trailers) = image.bytes_mut().split_at_mut(trailer.body_pages() * PAGE_SIZE);
        trailers[..trailer_bytes.len()].copy_from_slice(&trailer_bytes);
        for Range { start: first, end } in runs {
            let bytes = &mut body[first * PAGE_SIZE..end * PAGE_SIZE];
            let pieces = bytes.par_chunks_mut(PIECE_PAGES * PAGE_SIZE).enumerate();
            flaws.par_extend(pieces.flat_map_iter(|(at, piece)| {
                self.read_pages(&trailer, first + at * PIECE_PAGES, piece)
            }));
        }
        Flaw::coalesce(&mut flaws);
        let file =
            PageFile::open(self.path.clone(), Bytes::from_owner(image), entry.identity(), stamp)?;
        Ok(Examined { file: Some(file), flaws })
    }

    /// What the page file `name` says of itself, if one of its trailers makes sense.
    pub fn describe(&self, name: FileName) -> Option<(FileEntry, Trailer, Option<Label>)> {
        let read = |bytes: Range<u64>| {
            let mut buffer = vec![0; (bytes.end - bytes.start) as usize];
            self.file.read_at(bytes.start, &mut buffer).ok().map(|()| buffer)
        };
        let decode = |copy: Range<u64>| {
            let bytes = read(copy.clone())?;
            let entry = FileEntry {
                name,
                origin: label::origin(&bytes)?,
                stamp: Stamp::of_trailer(self.size, &bytes),
            };
            Some((
                entry,
                Trailer::decode(&bytes, &self.path, copy.start, entry.identity(), entry.stamp)
                    .ok()?,
            ))
        };
        let (entry, trailer) = match Trailer::copies(self.size)?.map(decode) {
            // With no manifest to say which of the two is damaged, the pages have to.
            [Some(first), Some(second)]
                if first.0 != second.0 && !self.is_intact(&first.1, &(0..first.1.body_pages())) =>
            {
                second
            }
            [first, second] => first.or(second)?,
        };
        Some((entry, trailer, read(0..PAGE_SIZE as u64).and_then(|page| Label::of(&page))))
    }

    /// The same file with `patches` laid over it, and lengthened with zeros to `size`.
    #[must_use]
    pub fn patched(&self, size: u64, patches: Vec<(u64, Vec<u8>)>) -> Self {
        let file = Arc::new(Patched { original: self.clone(), size, patches });
        Self { path: self.path.clone(), size, file }
    }

    fn is_intact(&self, trailer: &Trailer, pages: &Range<usize>) -> bool {
        let pieces = pages.clone().into_par_iter().step_by(PIECE_PAGES);
        let verdicts = pieces.map_init(Vec::new, |buffer, first| {
            buffer.resize(PIECE_PAGES.min(pages.end - first) * PAGE_SIZE, 0);
            self.read_pages(trailer, first, buffer).is_empty()
        });
        verdicts.all(|is_intact| is_intact)
    }

    /// Fills `buffer` with whole pages from `first` on, and returns the bad ones.
    pub fn read_pages(&self, trailer: &Trailer, first: usize, buffer: &mut [u8]) -> Vec<Flaw> {
        let mut flaws = self.read_around_errors(first, buffer);
        for (page, bytes) in (first..).zip(buffer.chunks(PAGE_SIZE)) {
            if !trailer.page_is_intact(page, bytes)
                && !flaws.iter().any(|flaw| flaw.pages.start == page)
            {
                let problem = match trailer.section_at(page) {
                    Some(section) => format!("section {section} fails its checksum"),
                    None => "the header fails its checksum".to_owned(),
                };
                flaws.push(Flaw { pages: page..page + 1, problem });
            }
        }
        flaws
    }

    /// Fills `buffer` from page `first` on. A page that the disk refuses is zeroed and returned.
    pub fn read_around_errors(&self, first: usize, buffer: &mut [u8]) -> Vec<Flaw> {
        let read =
            |page: usize, bytes: &mut [u8]| self.file.read_at((page * PAGE_SIZE) as u64, bytes);
        if read(first, buffer).is_ok() {
            return Vec::new();
        }
        let pages = (first..).zip(buffer.chunks_mut(PAGE_SIZE));
        let unreadable = pages.filter_map(|(page, bytes)| {
            let error = read(page, bytes).err()?;
            bytes.fill(0);
            Some(Flaw { pages: page..page + 1, problem: format!("it cannot be read: {error}") })
        });
        unreadable.collect()
    }

    /// Checks both copies of the trailer, and returns an intact one with its bytes.
    fn read_trailers(
        &self,
        entry: &FileEntry,
        flaws: &mut Vec<Flaw>,
    ) -> Result<Option<(Trailer, Vec<u8>)>> {
        let Some(copies) = Trailer::copies(entry.stamp.bytes) else {
            flaws.push(Flaw {
                pages: 0..1,
                problem: "no page file has the manifest's length".into(),
            });
            return Ok(None);
        };
        let mut intact = None;
        for copy in copies.into_iter().filter(|copy| copy.end <= self.size) {
            let pages = copy.start as usize / PAGE_SIZE..copy.end as usize / PAGE_SIZE;
            let mut bytes = vec![0; pages.len() * PAGE_SIZE];
            flaws.extend(self.read_around_errors(pages.start, &mut bytes));
            match Trailer::decode(&bytes, &self.path, copy.start, entry.identity(), entry.stamp) {
                Ok(trailer) => intact = Some((trailer, bytes)),
                Err(FormatError::Corrupt { problem, .. }) => flaws.push(Flaw { pages, problem }),
                Err(too_new) => return Err(too_new.into()),
            }
        }
        Ok(intact)
    }
}

struct Patched {
    original: Captured,
    size: u64,
    patches: Vec<(u64, Vec<u8>)>,
}

impl ReadFile for Patched {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset + buffer.len() as u64;
        let (present, missing) =
            buffer.split_at_mut((self.original.size.clamp(offset, end) - offset) as usize);
        missing.fill(0);
        let mut read = self.original.file.read_at(offset, present);
        for (start, bytes) in &self.patches {
            let (from, to) = (offset.max(*start), end.min(start + bytes.len() as u64));
            if from < to {
                buffer[(from - offset) as usize..(to - offset) as usize]
                    .copy_from_slice(&bytes[(from - start) as usize..(to - start) as usize]);
            }
            // A bad sector under a patch does no harm.
            read =
                read.or_else(|error| if (from, to) == (offset, end) { Ok(()) } else { Err(error) });
        }
        read
    }

    fn map(&self, _: Access) -> io::Result<Mapping> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// Zeroed, aligned memory for the image of a file.
enum AlignedBytes {
    Small(Vec<u64>),
    /// It costs nothing where it is never touched, as a skipped section is not.
    Large(MmapMut),
}

impl AlignedBytes {
    fn zeroed(bytes: usize) -> io::Result<Self> {
        if bytes < PIECE_PAGES * PAGE_SIZE {
            kithdb_formats::memory::claim(bytes)?;
            return Ok(Self::Small(vec![0; bytes / 8]));
        }
        let memory = MmapOptions::new().len(bytes).no_reserve_swap().map_anon()?;
        // Most of the time of a read into fresh memory is page faults. This is only a hint.
        #[cfg(target_os = "linux")]
        let _ = memory.advise(memmap2::Advice::HugePage);
        Ok(Self::Large(memory))
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Small(words) => bytemuck::cast_slice_mut(words),
            Self::Large(memory) => memory,
        }
    }
}

impl AsRef<[u8]> for AlignedBytes {
    fn as_ref(&self) -> &[u8] {
        match self {
            Self::Small(words) => bytemuck::cast_slice(words),
            Self::Large(memory) => memory,
        }
    }
}
