use kithdb_formats::page::{PageFile, SectionId};
use kithdb_formats::{FormatError, MemoryBudget};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::file::{GROUPS, HEAD, LENGTHS, LONG_LENGTHS, POSITIONS, POSTINGS, TERMS};
use super::*;
use crate::Progress;

const SECTIONS: [SectionId; 7] = [HEAD, POSTINGS, POSITIONS, TERMS, GROUPS, LENGTHS, LONG_LENGTHS];

fn spec() -> TextSpec {
    TextSpec::new("body", Language::ENGLISH).unwrap()
}

fn build(texts: &[String], memory: usize, threads: usize) -> PageFile {
    let mut writer = TextWriter::new(&spec(), &MemoryBudget::without_disk(memory), threads);
    texts.iter().for_each(|text| writer.push(text.as_str().into()).unwrap());
    PageFile::in_memory(|sink| writer.finish(&Progress::new(), sink)).unwrap()
}

fn sections(file: &PageFile) -> [Vec<u8>; 7] {
    SECTIONS.map(|id| file.list::<u8>(id).unwrap().all().unwrap().to_vec())
}

fn texts(rows: usize, rng: &mut impl Rng) -> Vec<String> {
    let words = ["the", "wave", "waves", "running", "run"];
    let mut text = |_| {
        let text = (0..rng.random_range(0..12)).map(|_| match rng.random_range(0..8) {
            at @ 0..5 => words[at].to_owned(),
            _ => format!("w{}", rng.random_range(0..90)),
        });
        Vec::from_iter(text).join(" ")
    };
    (0..rows).map(&mut text).collect()
}

fn check(index: &TextIndex, texts: &[String]) -> crate::Result<()> {
    let mut digest = Digest::default();
    (0..).zip(texts).try_for_each(|(row, text)| digest.push(index, row, text))?;
    index.check(&digest, &Progress::new())
}

struct Every(Vec<(u32, f64)>);

impl Collector for Every {
    type Error = FormatError;

    fn threshold(&self) -> f64 {
        0.0
    }

    fn admits(&mut self, _: u32) -> bool {
        true
    }

    fn collect(&mut self, row: u32, score: f64) -> Result<(), FormatError> {
        self.0.push((row, score));
        Ok(())
    }
}

fn scoring(text: &str) -> (Query, Bm25) {
    let query = Query::parse(text, Language::ENGLISH, false).unwrap();
    let holders = vec![3; query.clauses.iter().map(Clause::counts).sum()];
    let bm25 = Bm25::new(&query, &Statistics { records: 10, words: 50, holders }, 1.2, 0.75);
    (query, bm25)
}

fn search(index: &TextIndex, text: &str) -> crate::Result<Vec<(u32, f64)>> {
    let ((query, bm25), mut every) = (scoring(text), Every(Vec::new()));
    let found: Vec<_> = query.clauses.iter().map(|it| index.find(it)).collect::<Result<_, _>>()?;
    Ranker::default().rank((index, &found), (&query, &bm25), None, &mut every)?;
    Ok(every.0)
}

#[test]
fn the_bytes_depend_on_neither_the_memory_nor_the_threads() {
    let mut texts = texts(20_000, &mut ChaCha8Rng::seed_from_u64(1));
    texts[77] = "the run ".repeat(70_000);
    let ample = build(&texts, 1 << 30, 1);
    assert!(sections(&ample) == sections(&build(&texts, 1000, 1)));
    assert!(sections(&ample) == sections(&build(&texts, 40 << 20, 3)));
    let index = TextIndex::open(&ample, &spec(), 20_000).unwrap();
    assert_eq!(index.length(77).unwrap(), 140_000);
    check(&index, &texts).unwrap();
    texts.swap(5, 6);
    assert!(check(&index, &texts).is_err());
}

#[test]
fn a_prefix_finds_forms_that_are_longer_than_their_stem() {
    let texts = ["running", "runs", "x-1 running", "x-1 runs", "ibm-704", "ibm 7090 70"];
    let index = TextIndex::open(&build(&texts.map(String::from), 1 << 20, 1), &spec(), 6).unwrap();
    let rows = |text| Vec::from_iter(search(&index, text).unwrap().into_iter().map(|it| it.0));
    assert_eq!(rows("runn*"), [0, 2]);
    assert_eq!(rows("run*"), [0, 1, 2, 3]);
    assert_eq!(rows("x-1-runn*"), [2]);
    assert_eq!(rows("ibm-70* -7090"), [4]);
}

#[test]
fn no_damage_under_a_good_checksum_panics_and_none_that_changes_an_answer_passes_the_check() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let texts = texts(500, &mut rng);
    let file = build(&texts, 1 << 20, 1);
    let queries = ["the wave w7", "+\"the run\" -w3", "w1* runn*", "the.wa*"];
    let answers = |index: &TextIndex| queries.map(|text| search(index, text).ok());
    let right = answers(&TextIndex::open(&file, &spec(), 500).unwrap());
    let (mut refused, mut changed) = (0, 0);
    for _ in 0..1500 {
        let mut damaged = sections(&file);
        let section = &mut damaged[rng.random_range(0..6)];
        let at = rng.random_range(0..section.len());
        section[at] = if rng.random() { section[at] ^ 1 << rng.random_range(0..8) } else { 0xFF };
        let write = |sink: &mut dyn kithdb_formats::page::SectionSink| {
            SECTIONS.iter().zip(&damaged).try_for_each(|(&id, bytes)| sink.section(id, bytes))
        };
        let Ok(index) = TextIndex::open(&PageFile::in_memory(write).unwrap(), &spec(), 500) else {
            continue;
        };
        let (is_same, passes) = (answers(&index) == right, check(&index, &texts).is_ok());
        assert!(is_same || !passes, "byte {at}");
        (refused, changed) = (refused + usize::from(!passes), changed + usize::from(!is_same));
    }
    assert!(refused > 1000 && changed > 300, "{refused} and {changed}");
}

#[test]
fn a_snippet_has_the_most_of_the_query_in_whole_words() {
    let shown = |text: &str, query, characters| {
        let (query, bm25) = scoring(query);
        let snippet = Snippet::of(text, &query, &bm25, characters);
        assert!(text.replace(SEPARATOR, "\n")[snippet.start..].starts_with(&snippet.text));
        assert!(snippet.text.chars().count() <= characters);
        let mut marked = Vec::from_iter(snippet.text.chars());
        for span in snippet.matches_in_characters().into_iter().rev() {
            marked.insert(span.end, ']');
            marked.insert(span.start, '[');
        }
        String::from_iter(marked)
    };
    let text = "A wave came. Élan aside, much later the Shock Waves of IBM-704 were running out";
    assert_eq!(shown(text, "\"shock wave\" ibm-704", 36), "the [Shock Waves] of [IBM-704] were");
    assert_eq!(shown(text, "elan -came", 20), "came. [Élan] aside,");
    assert_eq!(shown(text, "runn*", 18), "were [running] out");
    assert_eq!(shown(text, "nothing", 14), "A wave came.");
    assert_eq!(shown(text, "\"shock wave\"", 3), "[Sho]");
    assert_eq!(shown("私は東京都に住む", "東京都", 5), "は[東京都]に");
    assert_eq!(shown("new\u{1E}york", "\"new york\" york", usize::MAX), "new\n[york]");
    assert_eq!(shown("", "a", 9), "");
}
