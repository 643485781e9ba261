//! The `napp` kind: the neighbourhood approximation index.
//!
//! Each row is listed under the pivots nearest to it. Rows that are near each other share many of
//! those, so a query proposes the rows that occur most often in the lists of its own nearest
//! pivots.

use bytemuck::{Pod, Zeroable, bytes_of};
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::postings::{Postings, Writer};
use super::training_rows;
use crate::bank::Bank;
use crate::lsh::projection::{check_positions, map_rows};
use crate::lsh::{Collisions, Ranked, is_over_budget};
use crate::space::Space;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Account, Build, Index, Method, PointCheck, Proposal, Request, Result, Scratch, Shape};

const HEAD: SectionId = SectionId::new(b"NAPP", 1);
const PIVOTS: SectionId = SectionId::new(b"PIVT", 1);

const MAX_PIVOTS: u32 = 16_384;

pub(super) const KIND: Kind = Kind {
    name: "napp",
    family: "learned",
    about: "Lists each row under its nearest pivots, and finds those that share most with a query",
    parameters: &[
        Parameter {
            name: "pivots",
            about: "The number of rows that are drawn as pivots",
            default: "4 times the square root of the rows, at most 2048",
            values: Values::Whole(1..=MAX_PIVOTS),
        },
        Parameter {
            name: "nearest",
            about: "The pivots that a row is listed under, and whose lists a query reads",
            default: "32, or a quarter of the pivots if that is less",
            values: Values::Whole(1..=Collisions::MOST as u32),
        },
        SEED,
    ],
    method: |spec| {
        Box::new(Settings { pivots: spec.whole("pivots"), nearest: spec.whole("nearest") })
    },
};

struct Settings {
    pivots: Option<usize>,
    nearest: Option<usize>,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    pivots: u32,
    nearest: u32,
}

struct Pivots {
    bank: Bank,
    nearest: usize,
}

#[derive(Default)]
struct Ranking {
    squares: Vec<f32>,
    ranked: Vec<Ranked>,
}

impl Pivots {
    /// The pivots nearest to `position`, the first on a tie, in no order.
    fn around<'a>(
        &self,
        position: &[f32],
        Ranking { squares, ranked }: &'a mut Ranking,
    ) -> impl Iterator<Item = usize> + use<'a> {
        self.bank.squared_distances(position, squares);
        ranked.clear();
        ranked.extend(squares.iter().zip(0..).map(|(&square, pivot)| Ranked::new(square, pivot)));
        ranked.select_nth_unstable(self.nearest - 1);
        ranked[..self.nearest].iter().map(|pivot| pivot.row() as usize)
    }
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        /// Bounds the default for very long vectors: the pivots are copied at opening.
        const PIVOT_ELEMENTS: usize = 1 << 23;
        let (space, mut rng) = (Space::fit(build)?, ChaCha8Rng::seed_from_u64(build.seed));
        let rows = space.shape.rows as usize;
        let usual = (4 * rows.isqrt()).min(2048).min(PIVOT_ELEMENTS / space.dim());
        let drawn = training_rows(build, &space, self.pivots.unwrap_or(usual), &mut rng);
        let nearest = self.nearest.unwrap_or(drawn.len().div_ceil(4).min(32)).min(drawn.len());
        let bank = Bank::new(&space.gather(build.points, &drawn)?, space.dim());
        let pivots = Pivots { bank, nearest };

        build.progress.begin("Finding nearest pivots", rows)?;
        let chosen = map_rows(build, &space, nearest, |_, position, ranking, out: &mut [u16]| {
            out.iter_mut()
                .zip(pivots.around(position, ranking))
                .for_each(|(to, at)| *to = at as u16);
        })?;
        let mut sizes = vec![0; drawn.len()];
        chosen.iter().for_each(|&pivot| sizes[usize::from(pivot)] += 1);
        let mut lists: Vec<Vec<u32>> = sizes.into_iter().map(Vec::with_capacity).collect();
        for (row, own) in (0..).zip(chosen.chunks(nearest)) {
            own.iter().for_each(|&pivot| lists[usize::from(pivot)].push(row));
        }

        sink.section(
            HEAD,
            bytes_of(&Head { pivots: drawn.len() as u32, nearest: nearest as u32 }),
        )?;
        space.write(sink)?;
        pivots.bank.write(PIVOTS, sink)?;
        let mut writer = Writer::begin(sink)?;
        lists.iter().try_for_each(|list| writer.push(list))?;
        Ok(writer.finish()?)
    }

    fn memory(&self, shape: Shape) -> usize {
        let pivots = self.pivots.unwrap_or(2048);
        shape.per_row(6 * self.nearest.unwrap_or(32) + 8) + 2 * shape.sample(pivots) + 64 * pivots
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        let Head { pivots, nearest } = file.value(HEAD)?;
        if pivots > MAX_PIVOTS || !(1..=pivots.min(Collisions::MOST as u32)).contains(&nearest) {
            return Err(file.corrupt(HEAD, "a parameter is out of range"));
        }
        let (space, nearest) = (Space::open(file, shape)?, nearest as usize);
        let bank = Bank::open(file, PIVOTS, pivots as usize, space.dim())?;
        let postings = Postings::open(file, bank.len(), shape.rows, nearest)?;
        Ok(Box::new(Napp { space, pivots: Pivots { bank, nearest }, postings }))
    }
}

/// A stored index, read in place.
struct Napp {
    space: Space,
    pivots: Pivots,
    postings: Postings<u32>,
}

#[derive(Default)]
struct NappScratch {
    position: Vec<f32>,
    ranking: Ranking,
    collisions: Collisions,
}

impl Index for Napp {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal, FormatError> {
        let (NappScratch { position, ranking, collisions }, pivots) = (scratch.of(), &self.pivots);
        self.space.place_query(request.query, position);
        let mut cost = pivots.bank.cost() + 3 * pivots.bank.len() as u64;
        cost += collisions.reset(self.space.shape.rows);
        for pivot in pivots.around(position, ranking) {
            cost +=
                collisions.add(&self.postings.entries, self.postings.place(pivot), |_, _| {})?;
        }
        cost +=
            collisions.most_frequent(pivots.nearest as u8, request.effort, request.eligible, rows);
        // Rows that share no pivot come last of all, so that full effort misses nothing.
        let (total, eligible) = (self.space.shape.rows, request.eligible);
        if request.effort >= (total - eligible.excluded.len()) as usize {
            rows.clear();
            rows.extend((0..total).filter(|&row| eligible.contains(row)));
        }
        if is_over_budget(request, cost) {
            rows.clear();
        }
        Ok(Proposal { scored: rows.len(), cost })
    }

    fn account(&self, work: Proposal, scratch: &mut Scratch) -> Account {
        let counted = scratch.of::<NappScratch>().collisions.reaching(1);
        Account { examined: counted.max(work.scored), pages: None }
    }

    fn check(&self) -> Result<(), FormatError> {
        self.postings.check()
    }

    fn point_check(&self) -> Result<PointCheck<'_>, FormatError> {
        let digests = self.postings.digests()?;
        Ok(Box::new(move |first, points| {
            let mut ranking = Ranking::default();
            check_positions(&self.space, first, points, |row, position| {
                digests
                    .check(row, self.pivots.around(position, &mut ranking).map(|list| (list, row)))
            })
        }))
    }

    fn describe(&self) -> String {
        format!("each row under {} of {} pivots", self.pivots.nearest, self.pivots.bank.len())
    }
}
