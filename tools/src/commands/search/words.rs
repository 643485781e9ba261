//! `--text`: searching by words, alone or with a vector.

use kithdb::{Contribution, Fusion, ScoredHit, Search, Snapshot, TextExplanation, TextQuery};
use serde::Serialize;
use serde_json::value::RawValue;

use super::arrangement::Arrangement;
use super::plan;
use crate::output::json::{JsonKey, JsonMetadata};
use crate::output::{Align, Output, Report, Table, grouped, shortened};

#[derive(clap::Args)]
#[command(next_help_heading = "Searching by words")]
pub struct Words {
    /// Words, "phrases", +required, -excluded and prefix*; with a vector too, both rankings are fused
    #[arg(long, value_name = "WORDS", allow_hyphen_values = true)]
    #[arg(conflicts_with_all = ["queries", "verify", "diversity"], group = "pool")]
    text: Option<String>,
    /// Take quotation marks, signs and stars as mere punctuation
    #[arg(long, requires = "text")]
    plain: bool,
    /// The field whose text index to search [default: the store's first]
    #[arg(long, value_name = "FIELD", requires = "text")]
    text_field: Option<String>,
    /// Show at most so many characters of each hit's text, where it matches best
    #[arg(long, value_name = "N", requires = "text", num_args = 0..=1, default_missing_value = "160")]
    snippet: Option<usize>,
    /// How long the repeats of a word go on adding to the score [default: 1.2]
    #[arg(long, value_name = "X", requires = "text")]
    k1: Option<f64>,
    /// From 0 to 1: how much a long text is marked down [default: 0.75]
    #[arg(long, value_name = "X", requires = "text")]
    b: Option<f64>,
    /// Fuse the two rankings by reciprocal rank, or by weighted scores [default: rank]
    #[arg(long, value_name = "rank|score", requires_all = ["text", "query"])]
    fusion: Option<Fusion>,
    /// From 0 to 1: the weight of the words beside the vector [default: 0.5]
    #[arg(long, value_name = "WEIGHT", requires_all = ["text", "query"])]
    text_weight: Option<f64>,
}

impl Words {
    pub fn query(&self, arrangement: &Arrangement) -> Option<TextQuery> {
        let query =
            self.text.as_ref().map(if self.plain { TextQuery::plain } else { TextQuery::new })?;
        let query = self.text_field.iter().fold(query, TextQuery::field);
        let query = self.snippet.into_iter().fold(query, TextQuery::with_snippet);
        let query = self.k1.into_iter().fold(query, TextQuery::k1);
        let query = self.b.into_iter().fold(query, TextQuery::b);
        let query = self.fusion.into_iter().fold(query, TextQuery::fusion);
        let query = self.text_weight.into_iter().fold(query, TextQuery::text_weight);
        Some(arrangement.candidates.into_iter().fold(query, TextQuery::candidates))
    }
}

/// One search by words, as the flags have it.
pub struct Question<'a> {
    pub vector: Option<&'a [f32]>,
    pub query: TextQuery,
    pub search: &'a Search,
    pub explains: bool,
    pub shows_cursor: bool,
}

impl Question<'_> {
    pub fn answer(self, snapshot: &Snapshot, out: &mut Output) -> anyhow::Result<()> {
        let Self { vector, query, search, explains, shows_cursor } = self;
        let (hits, explanation) = if explains {
            let mut explanation = match vector {
                Some(vector) => snapshot.explain_hybrid(vector, query, search),
                None => snapshot.explain_text(query, search),
            }?;
            out.warn(&explanation.advice);
            (std::mem::take(&mut explanation.hits), Some(explanation))
        } else {
            out.warn(&snapshot.advice_on_text(&query, search)?);
            let hits = match vector {
                Some(vector) => snapshot.search_hybrid(vector, query, search),
                None => snapshot.search_text(query, search),
            };
            (hits?, None)
        };
        out.report(&Answer {
            query: 0,
            hits: hits.iter().map(|hit| Hit::new(hit, vector.is_some())).collect(),
            cursor: shows_cursor.then(|| search.cursor_after(&hits).map(|it| it.to_string())),
            plan: explanation.map(Plan::from),
        })
    }
}

#[derive(Serialize)]
struct Answer<'a> {
    query: usize,
    hits: Vec<Hit<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<Option<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    plan: Option<Plan>,
}

#[derive(Serialize)]
struct Hit<'a> {
    key: JsonKey<'a>,
    score: f64,
    metadata: Option<JsonMetadata<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    snippet: Option<Snippet<'a>>,
    #[serde(flatten)]
    sides: Option<Sides>,
}

/// Offsets count characters.
#[derive(Serialize)]
struct Snippet<'a> {
    text: &'a str,
    start: usize,
    matches: Vec<[usize; 2]>,
}

#[derive(Serialize)]
struct Sides {
    text: Option<Side>,
    vector: Option<Side>,
    boost: f64,
}

#[derive(Serialize)]
struct Side {
    rank: Option<usize>,
    value: f64,
    share: f64,
}

#[derive(Serialize)]
struct Plan {
    terms: Vec<Term>,
    steps: Vec<Step>,
    vector_steps: Vec<plan::Step>,
}

#[derive(Serialize)]
struct Term {
    text: String,
    presence: &'static str,
    records: usize,
    weight: f64,
}

#[derive(Serialize)]
struct Step {
    segment: Option<usize>,
    records: usize,
    eligible: usize,
    scored: usize,
}

impl<'a> Hit<'a> {
    fn new(hit: &'a ScoredHit, is_hybrid: bool) -> Self {
        let side = |Contribution { rank, value, share, .. }| Side { rank, value, share };
        Self {
            key: JsonKey(&hit.key),
            score: hit.score,
            metadata: hit.metadata.as_ref().map(JsonMetadata),
            group: hit.group.as_ref().and_then(|json| serde_json::from_str(json).ok()),
            snippet: hit.snippet.as_ref().map(|it| Snippet {
                text: &it.text,
                start: it.start_in_characters,
                matches: it.matches_in_characters().iter().map(|it| [it.start, it.end]).collect(),
            }),
            sides: is_hybrid.then(|| Sides {
                text: hit.text.map(side),
                vector: hit.vector.map(side),
                boost: hit.boost,
            }),
        }
    }
}

impl From<TextExplanation> for Plan {
    fn from(TextExplanation { terms, steps, vector_steps, .. }: TextExplanation) -> Self {
        let term = |kithdb::Term { text, presence, records, weight, .. }| Term {
            text,
            presence: presence.name(),
            records,
            weight,
        };
        let step = |kithdb::TextStep { segment, records, eligible, scored, .. }| Step {
            segment,
            records,
            eligible,
            scored,
        };
        Self {
            terms: terms.into_iter().map(term).collect(),
            steps: steps.into_iter().map(step).collect(),
            vector_steps: vector_steps.iter().map(plan::Step::from).collect(),
        }
    }
}

impl Answer<'_> {
    fn hit_table(&self) -> Vec<String> {
        let Some(first) = self.hits.first() else { return vec!["no hits".to_owned()] };
        let has_snippets = self.hits.iter().any(|hit| hit.snippet.is_some());
        let if_hybrid = |heading| if first.sides.is_some() { heading } else { "" };
        let mut table = Table::new([
            ("rank", Align::Right),
            ("key", Align::Left),
            ("score", Align::Right),
            (if_hybrid("by words"), Align::Right),
            (if_hybrid("by vector"), Align::Right),
            (if first.group.is_some() { "group" } else { "" }, Align::Left),
            (if has_snippets { "snippet" } else { "metadata" }, Align::Left),
        ]);
        for (rank, hit) in (1usize..).zip(&self.hits) {
            let place = |side: fn(&Sides) -> &Option<Side>| {
                let rank =
                    hit.sides.as_ref().map(|sides| side(sides).as_ref().and_then(|it| it.rank));
                rank.map_or(String::new(), |rank| rank.map_or("-".to_owned(), grouped))
            };
            table.push([
                rank.to_string(),
                hit.key.0.to_string(),
                format!("{:.6}", hit.score),
                place(|sides| &sides.text),
                place(|sides| &sides.vector),
                hit.group.map_or(String::new(), |group| shortened(group.get(), 40)),
                match &hit.snippet {
                    Some(snippet) => Vec::from_iter(snippet.text.split_whitespace()).join(" "),
                    None => shortened(hit.metadata.as_ref().map_or("", |it| it.0.as_json()), 80),
                },
            ]);
        }
        table.lines()
    }
}

impl Plan {
    fn tables(&self) -> Vec<Vec<String>> {
        let mut terms = Table::new([
            ("term", Align::Left),
            ("presence", Align::Left),
            ("records", Align::Right),
            ("weight", Align::Right),
        ]);
        for Term { text, presence, records, weight } in &self.terms {
            terms.push([
                text.clone(),
                (*presence).to_owned(),
                grouped(*records),
                format!("{weight:.3}"),
            ]);
        }
        let mut steps =
            Table::new(["segment", "records", "eligible", "scored"].map(|it| (it, Align::Right)));
        for &Step { segment, records, eligible, scored } in &self.steps {
            let name = segment.map_or_else(|| "tail".to_owned(), |number| number.to_string());
            steps.push([name, grouped(records), grouped(eligible), grouped(scored)]);
        }
        let by_vector = (!self.vector_steps.is_empty()).then(|| plan::lines(&self.vector_steps));
        [terms.lines(), steps.lines()].into_iter().chain(by_vector).collect()
    }
}

impl Report for Answer<'_> {
    fn lines(&self) -> Vec<String> {
        let mut lines = self.hit_table();
        lines.extend(self.cursor.iter().flatten().map(|it| format!("next page: --after {it}")));
        for table in self.plan.iter().flat_map(Plan::tables) {
            lines.push(String::new());
            lines.extend(table);
        }
        lines
    }
}
