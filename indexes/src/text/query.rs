//! What people type into a search box, as clauses. No text is a mistake.
//!
//! White space and quotation marks cut it into *chunks*. A chunk that is quoted, required or excluded
//! is one phrase. In any other, each word counts by itself, but for those that make up a code.

use std::ops::Range;

use kithdb_formats::limits::QUERY_TERMS;

use super::Language;
use super::analysis::{Unit, stem, tokenize};

const QUOTES: [char; 6] = ['"', '“', '”', '„', '«', '»'];

/// A query has more than [`QUERY_TERMS`].
#[derive(Clone, Copy, Debug)]
pub struct TooManyTerms;

/// A record matches if it has every required clause and no excluded one, and at least one that is not.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Query {
    /// No two differ only in their `times`.
    pub clauses: Vec<Clause>,
    pub(super) language: Language,
}

/// A word, a phrase or a prefix.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Clause {
    /// What it means for a record to have it.
    pub presence: Presence,
    /// Each with its position from the first.
    pub(super) terms: Vec<(String, u32)>,
    /// The beginning of a word that follows those, with its position.
    pub(super) prefix: Option<(String, u32)>,
    /// How often the query has it.
    pub(super) times: u32,
}

/// What a query says of one of its clauses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Presence {
    /// It adds to the score.
    Optional,
    /// It does, and every hit has it: `+word`.
    Required,
    /// No hit has it: `-word`.
    Excluded,
}

impl Presence {
    /// A name for programs: `optional`, `required` or `excluded`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Optional => "optional",
            Self::Required => "required",
            Self::Excluded => "excluded",
        }
    }
}

impl Clause {
    /// Its terms as the index has them, in the syntax of a query.
    pub fn text(&self) -> String {
        let prefix = self.prefix.iter().map(|(prefix, _)| format!("{prefix}*"));
        let words = Vec::from_iter(self.terms.iter().map(|(term, _)| term.clone()).chain(prefix));
        if words.len() > 1 { format!("\"{}\"", words.join(" ")) } else { words.concat() }
    }

    /// How many counts of rows its weight is made of: one for each term, or one for all of a prefix.
    pub fn counts(&self) -> usize {
        if self.prefix.is_some() { 1 } else { self.terms.len() }
    }
}

struct Word {
    form: String,
    position: u32,
    span: Range<usize>,
    unit: Unit,
}

impl Query {
    /// Reads `text`. If it `is_plain`, quotation marks, signs and stars are mere punctuation.
    pub fn parse(text: &str, language: Language, is_plain: bool) -> Result<Self, TooManyTerms> {
        let mut parser = Parser { query: Self { clauses: Vec::new(), language }, terms: 0 };
        let mut rest = text.trim_start();
        if is_plain {
            parser.words(std::mem::take(&mut rest), Presence::Optional, false)?;
        }
        while !rest.is_empty() {
            rest = parser.chunk(rest)?.trim_start();
        }
        Ok(parser.query)
    }

    /// The query that only says which records may be hits, if this one rules any out. They are those
    /// that match it if the flag is true, and the others if not.
    pub fn restriction(&self) -> Option<(Self, bool)> {
        let has = |presence| self.clauses.iter().any(|clause| clause.presence == presence);
        let mut clauses = self.clauses.clone();
        clauses.retain(|clause| clause.presence != Presence::Optional);
        if !has(Presence::Required) {
            clauses.iter_mut().for_each(|clause| clause.presence = Presence::Optional);
        }
        (!clauses.is_empty()).then(|| (Self { clauses, ..*self }, has(Presence::Required)))
    }
}

struct Parser {
    query: Query,
    terms: usize,
}

impl Parser {
    /// Takes the chunk at the start of `text`, and returns the rest.
    fn chunk<'a>(&mut self, text: &'a str) -> Result<&'a str, TooManyTerms> {
        let starts_word = |it: char| it.is_alphanumeric() || it == '_' || QUOTES.contains(&it);
        let signed = |sign| text.strip_prefix(sign).filter(|rest| rest.starts_with(starts_word));
        let (presence, text) = match (signed('+'), signed('-')) {
            (Some(rest), _) => (Presence::Required, rest),
            (_, Some(rest)) => (Presence::Excluded, rest),
            _ => (Presence::Optional, text),
        };
        let opened = text.strip_prefix(QUOTES);
        if let Some((phrase, rest)) = opened.and_then(|it| it.split_once(QUOTES)) {
            let words = self.read(phrase)?;
            self.add(&words, presence, false);
            return Ok(rest);
        }
        let text = opened.unwrap_or(text);
        let (chunk, rest) = text.split_at(text.find(char::is_whitespace).unwrap_or(text.len()));
        self.words(chunk, presence, true).map(|()| rest)
    }

    fn words(
        &mut self,
        text: &str,
        presence: Presence,
        has_syntax: bool,
    ) -> Result<(), TooManyTerms> {
        let words = self.read(text)?;
        let belong_together =
            |a: &Word, b: &Word| presence != Presence::Optional || is_code(text, a, b);
        for group in words.chunk_by(belong_together) {
            let last = &group[group.len() - 1];
            let has_star = has_syntax && text[last.span.end..].starts_with('*');
            self.add(group, presence, has_star && last.unit == Unit::Word);
        }
        Ok(())
    }

    /// The tokens of `text`, without the characters that are in a pair.
    fn read(&mut self, text: &str) -> Result<Vec<Word>, TooManyTerms> {
        let mut words = Vec::<Word>::new();
        tokenize(text, |token| {
            let last = words.last().map(|word| word.unit);
            let is_in_last = words.last().is_some_and(|word| word.span.end >= token.span.end);
            if token.unit == Unit::Pair && last == Some(Unit::Character) {
                words.pop();
            }
            if !is_in_last && words.len() <= QUERY_TERMS {
                let (position, span, unit) = (token.position, token.span, token.unit);
                words.push(Word { form: token.form.to_owned(), position, span, unit });
            }
        });
        self.terms += words.len();
        if self.terms > QUERY_TERMS { Err(TooManyTerms) } else { Ok(words) }
    }

    fn add(&mut self, words: &[Word], presence: Presence, ends_in_prefix: bool) {
        let Some(first) = words.first().map(|word| word.position) else { return };
        let (words, last) = words.split_at(words.len() - usize::from(ends_in_prefix));
        let term =
            |it: &Word| (stem(self.query.language, &it.form).into_owned(), it.position - first);
        let terms = words.iter().map(term).collect();
        let prefix = last.first().map(|word| (word.form.clone(), word.position - first));
        let is_same =
            |it: &&mut Clause| (it.presence, &it.terms, &it.prefix) == (presence, &terms, &prefix);
        match self.query.clauses.iter_mut().find(is_same) {
            Some(same) => same.times += 1,
            None => self.query.clauses.push(Clause { presence, terms, prefix, times: 1 }),
        }
    }
}

/// Whether two words that follow each other in `text` are parts of one code, as in `ibm-704` and
/// `os.path`, and not just `shock-wave` or `and/or`.
fn is_code(text: &str, first: &Word, second: &Word) -> bool {
    if (first.unit, second.unit) != (Unit::Word, Unit::Word) {
        return false;
    }
    let has_digit = [first, second].iter().any(|word| word.form.contains(char::is_numeric));
    match &text[first.span.end..second.span.start] {
        "." | ":" | "::" | "@" | "\\" | "://" => true,
        "-" | "‐" | "‑" | "–" | "/" | "#" | "+" => has_digit,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, is_plain: bool) -> String {
        let clauses = Query::parse(text, Language::ENGLISH, is_plain).unwrap().clauses;
        let sign = |clause: &Clause| ["", "+", "-"][clause.presence as usize];
        Vec::from_iter(clauses.iter().map(|it| format!("{}{}", sign(it), it.text()))).join(" ")
    }

    #[test]
    fn whatever_is_typed_has_a_reading() {
        for (text, expected) in [
            (r#"Waves +"shock waves" -mach runn*"#, r#"wave +"shock wave" -mach runn*"#),
            ("ibm-704 shock-wave +shock-wave", r#""ibm 704" shock wave +"shock wave""#),
            ("os.path E_ACCESS 3.14 ibm-70*", r#""os path" e_access 3.14 "ibm 70*""#),
            ("“curly ones” «and these»", r#""cur one" "and these""#),
            (r#"a 5" disk, a 3" one"#, "a 5 disk 3 one"),
            (r#"+"never closed"#, "+never close"),
            ("a - b + c --flag C++ * ** -* \"\" (x OR y) title:z", r#"a b c flag x or y "titl z""#),
            ("東京都 +大学生 猫", r#"東京 京都 +"大学 学生" 猫"#),
            (" \u{0} 🙂 ", ""),
        ] {
            assert_eq!(read(text, false), expected);
        }
        assert_eq!(
            read(r#"+"shock waves" -mach runn* ibm-704"#, true),
            r#"shock wave mach runn "ibm 704""#
        );
    }

    #[test]
    fn the_limit_is_exact() {
        for (word, is_plain) in [("a ", false), ("a ", true), ("a-", false), ("\"a\"", false)] {
            let parse = |count| Query::parse(&word.repeat(count), Language::NONE, is_plain);
            assert!(parse(QUERY_TERMS).is_ok() && parse(QUERY_TERMS + 1).is_err(), "{word}");
        }
    }
}
