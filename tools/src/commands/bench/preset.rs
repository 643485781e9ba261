//! The kinds to try where the user names none.

use kithdb::IndexSpec;

use super::contest::spec;

/// The seven methods of the paper's second round, with its settings.
const SECOND_ROUND: [&str; 7] = [
    "dpg:links=20,neighbours=40",
    "hnsw:links=10,beam=200",
    "kgraph:neighbours=40",
    "annoy:trees=50",
    "flann:recall=0.9,build_weight=0.01,memory_weight=0",
    "opq:centres=1024",
    "srs:projections=8",
];

/// The others, as its appendix sets them, or else as their authors' programs do.
const FIRST_ROUND: [&str; 11] = [
    "sw:links=10",
    "rct:height=4,parents=5,coverage=5",
    "flann-kd:trees=8,leaf=1",
    "flann-hkm:branching=64,iterations=5",
    "vptree:leaf=50,pivots=1",
    "sgh:bits=128,bases=300",
    "agh:bits=128,layers=2,anchors=300,nearest=5",
    "nsh:bits=128,pivots=512,width=1.9",
    "napp:pivots=2000,nearest=32",
    "sh:tables=80,levels=20,growth=1.2",
    "qalsh:ratio=2",
];

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Preset {
    /// Every kind, with kithdb's defaults
    #[default]
    Defaults,
    /// The methods of the paper, with its parameters
    Paper,
    /// The seven of those that reached its second round
    Finalists,
}

impl Preset {
    /// The last to go lose most to a tight budget, and the winner is usually a graph.
    pub fn specs(self) -> Vec<IndexSpec> {
        match self {
            Self::Defaults => {
                let mut kinds: Vec<_> = IndexSpec::kinds().collect();
                kinds.sort_by_key(|kind| kind.family != "graph");
                kinds.iter().map(|kind| spec(kind.name)).collect()
            }
            Self::Paper => SECOND_ROUND.into_iter().chain(FIRST_ROUND).map(spec).collect(),
            Self::Finalists => SECOND_ROUND.map(spec).into(),
        }
    }
}
