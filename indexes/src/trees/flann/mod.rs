//! The `flann` kind: kd-trees, a k-means tree or a scan, whichever does best on a sample.
//!
//! Work is counted and never timed, so the same rows lead to the same choice on every machine.

mod trial;

use bytemuck::{Zeroable, bytes_of};
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionSink};

use self::trial::Testbed;
use super::forest::{Forest, HEAD};
use super::grow::TreeInputs;
use super::scheme::Plan;
use super::{hkm, kd};
use crate::flat::Flat;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, Method, Result, Shape};

const TREES: [u32; 5] = [1, 4, 8, 16, 32];
const BRANCHINGS: [u32; 5] = [16, 32, 64, 128, 256];
const ITERATIONS: [u32; 4] = [1, 5, 10, 15];
const SPREADS: [f32; 6] = [0.0, 0.2, 0.4, 0.6, 0.8, 1.0];
/// A build is weighed against this many searches.
const SEARCHES: f64 = 1000.0;

pub(super) const KIND: Kind = Kind {
    name: "flann",
    family: "tree",
    about: "Chooses and tunes kd-trees, a k-means tree or a scan, by trying them on a sample",
    parameters: &[
        Parameter {
            name: "recall",
            about: "The recall at which the candidates are compared",
            default: "0.9",
            values: Values::Real(0.1..=0.999),
        },
        Parameter {
            name: "build_weight",
            about: "What the work of a build counts for, against that of a thousand searches",
            default: "0.01",
            values: Values::Real(0.0..=1000.0),
        },
        Parameter {
            name: "memory_weight",
            about: "What an index as large as the vectors counts for, against the least work",
            default: "0",
            values: Values::Real(0.0..=1000.0),
        },
        Parameter {
            name: "sample",
            about: "The most rows that the candidates are tried on",
            default: "20,000, or fewer with over 400 dimensions",
            values: Values::Whole(100..=1_000_000),
        },
        SEED,
    ],
    method: |spec| {
        Box::new(Tuner {
            recall: spec.value("recall").unwrap_or(0.9),
            build_weight: spec.value("build_weight").unwrap_or(0.01),
            memory_weight: spec.value("memory_weight").unwrap_or(0.0),
            sample: spec.whole("sample"),
        })
    },
};

struct Tuner {
    recall: f64,
    build_weight: f64,
    memory_weight: f64,
    sample: Option<usize>,
}

#[derive(Clone, Copy)]
struct Candidate {
    /// `None` is the scan.
    plan: Option<Plan>,
    /// For one search, with its share of the build.
    work: f64,
    /// The size of the index over that of the vectors.
    memory: f64,
}

impl Method for Tuner {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        let inputs = TreeInputs::new(build)?;
        match self.choose(&inputs)? {
            Some(plan) => inputs.plant_all(plan, sink),
            None => Ok(sink.section(HEAD, bytes_of(&Plan::zeroed()))?),
        }
    }

    fn memory(&self, shape: Shape) -> usize {
        let forest = Plan { trees: TREES[TREES.len() - 1], ..kd::DEFAULT };
        let trials = 2 * shape.sample(self.sample.unwrap_or(20_000));
        forest.memory(shape).max(hkm::DEFAULT.memory(shape)) + trials
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        if file.value::<Plan>(HEAD)? == Plan::zeroed() {
            return Flat.open(file, shape);
        }
        Ok(Box::new(Forest::open(file, shape, shape.rows as usize, &[kd::SCHEME, hkm::SCHEME])?))
    }
}

impl Tuner {
    fn choose(&self, inputs: &TreeInputs<'_>) -> Result<Option<Plan>> {
        inputs.build.progress.begin("Choosing an index", 0)?;
        let most = self.sample.unwrap_or((8_000_000 / inputs.space.dim()).clamp(500, 20_000));
        let Some(testbed) = Testbed::draw(inputs, most, self.recall)? else { return Ok(None) };
        let mut tried = vec![Candidate { plan: None, work: testbed.scan_cost, memory: 0.0 }];

        // One parameter at a time, and only while it helps: the whole grid costs ten times as much.
        self.climb(&testbed, &TREES.map(|trees| Plan { trees, ..kd::DEFAULT }), &mut tried)?;
        let plans = BRANCHINGS.map(|branching| Plan { branching, rounds: 5, ..hkm::DEFAULT });
        if let Some(best) = self.climb(&testbed, &plans, &mut tried)? {
            self.climb(&testbed, &ITERATIONS.map(|rounds| Plan { rounds, ..best }), &mut tried)?;
        }

        let least = tried.iter().map(|candidate| candidate.work).fold(f64::INFINITY, f64::min);
        let cost =
            |candidate: &Candidate| candidate.work / least + self.memory_weight * candidate.memory;
        match tried.iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).and_then(|best| best.plan) {
            Some(plan) if plan.scheme == hkm::SCHEME => tune_spread(&testbed, plan).map(Some),
            other => Ok(other),
        }
    }

    /// Tries `plans` in turn until one does no better than the one before. Returns the best, unless
    /// none beats the scan.
    fn climb(
        &self,
        testbed: &Testbed<'_>,
        plans: &[Plan],
        tried: &mut Vec<Candidate>,
    ) -> Result<Option<Plan>> {
        let mut best: Option<Candidate> = None;
        for plan in plans {
            let grown = testbed.grow(plan)?;
            let build = self.build_weight * grown.cost / SEARCHES;
            let work = testbed.search_cost(&grown.forest)? + build;
            if best.is_some_and(|best| work >= best.work) {
                break;
            }
            if work.is_finite() {
                best = Some(Candidate { plan: Some(*plan), work, memory: grown.memory });
                tried.extend(best);
            }
        }
        Ok(best.and_then(|best| best.plan))
    }
}

/// The weight of a cluster's spread matters only to searches, so one tree serves for every value.
fn tune_spread(testbed: &Testbed<'_>, plan: Plan) -> Result<Plan> {
    let (mut forest, mut best) = (testbed.grow(&plan)?.forest, (f64::INFINITY, plan));
    for bias in SPREADS {
        forest.plan.bias = bias;
        let cost = testbed.search_cost(&forest)?;
        if cost < best.0 {
            best = (cost, forest.plan);
        }
    }
    Ok(best.1)
}
