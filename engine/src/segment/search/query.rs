//! What a query carries from one part of a store to the next.

use kithdb_formats::{Metric, MetricKind};
use kithdb_indexes::kernels::Isa;
use kithdb_indexes::lsh::Sketch;
use kithdb_indexes::{is_normalised, to_point};

use super::course::Course;
use super::step::IndexWork;
use super::top::{Found, Top};
use super::{Step, Stop, Strategy};

/// One query on its way through the parts of a store.
pub(crate) struct Query<'a> {
    pub metric: MetricKind,
    pub vector: &'a [f32],
    /// The squared length of the vector.
    pub square: f64,
    /// Under cosine, the vector at unit length.
    direction: Vec<f32>,
    /// The part and row to overlook: the query's own, if it is a probe.
    pub masked: Option<(u32, u32)>,
    pub home: Option<Home>,
    pub top: Top<'a>,
    /// The rows examined and measured in the part being searched.
    pub examined: usize,
    pub measured: usize,
    pub index_work: IndexWork,
    /// How far it has come with the index of that part.
    pub course: Course,
    /// Its projections in the tail being searched, and whether SRS is of no use in the next chunk.
    pub sketch: Sketch,
    pub scans_chunk: bool,
    /// Whether its hits in segments are to get estimates, so that no vector is read.
    pub estimates: bool,
    /// The parts searched so far, if the search is being explained.
    pub steps: Option<Vec<Step>>,
}

/// The place of a stored vector in its segment's index.
#[derive(Clone, Copy)]
pub(crate) struct Home {
    pub part: u32,
    pub node: u32,
    /// That of a walk from there.
    pub effort: usize,
}

/// The memory of a finished query, for the next one.
#[derive(Default)]
pub(crate) struct Buffers {
    direction: Vec<f32>,
    found: Vec<Found<'static>>,
    sketch: Sketch,
}

impl<'a> Query<'a> {
    pub fn new(
        metric: Metric,
        vector: &'a [f32],
        square: f64,
        k: usize,
        radius: f64,
        buffers: Buffers,
    ) -> Self {
        let Buffers { mut direction, found, sketch } = buffers;
        let metric = metric.kind();
        if is_normalised(metric) {
            vector.clone_into(&mut direction);
            to_point(metric, &mut direction);
        }
        Self {
            metric,
            vector,
            square,
            direction,
            masked: None,
            home: None,
            top: Top::new(k, radius, found),
            examined: 0,
            measured: 0,
            index_work: IndexWork::default(),
            course: Course::default(),
            sketch,
            scans_chunk: false,
            estimates: false,
            steps: None,
        }
    }

    /// The vector as indexes see it.
    pub fn point(&self) -> &[f32] {
        if is_normalised(self.metric) { &self.direction } else { self.vector }
    }

    /// Ends the query. `read` gets the rows found, nearest first.
    pub fn finish<T>(self, read: impl FnOnce(&[Found<'a>]) -> T) -> (T, Buffers) {
        /// The room that a huge k or radius took is given back.
        const MOST_KEPT: usize = 4096;
        let mut found = self.top.into_sorted();
        let outcome = read(&found);
        found.clear();
        found.shrink_to(MOST_KEPT);
        // Collecting in place keeps the allocation, and frees its type from the state's lifetime.
        let found = found.into_iter().map(|_| unreachable!("it is empty")).collect();
        (outcome, Buffers { direction: self.direction, found, sketch: self.sketch })
    }

    pub fn masked_in(&self, part: u32) -> Option<&u32> {
        self.masked.as_ref().filter(|(masked, _)| *masked == part).map(|(_, row)| row)
    }

    pub fn home_in(&self, part: u32) -> Option<Home> {
        self.home.filter(|home| home.part == part)
    }

    /// The distance to `vector`. Meanwhile it starts loading `ahead`.
    #[inline]
    pub fn measure(&mut self, vector: &[f32], ahead: &[u8]) -> f64 {
        self.measured += 1;
        Isa::best().distance_and_prefetch(self.metric, self.vector, self.square, vector, ahead)
    }

    /// Ends the search of one part. `sizes` gives its live and its eligible rows.
    pub fn note(
        &mut self,
        segment: Option<usize>,
        (strategy, stop): (Strategy, Stop),
        sizes: impl FnOnce() -> (usize, usize),
    ) {
        let (examined, measured) =
            (std::mem::take(&mut self.examined), std::mem::take(&mut self.measured));
        if let Some(steps) = &mut self.steps {
            let ((records, eligible), index_work) = (sizes(), std::mem::take(&mut self.index_work));
            steps.push(Step {
                segment,
                records,
                eligible,
                strategy,
                stop,
                examined,
                measured,
                index_work,
            });
        }
    }
}
