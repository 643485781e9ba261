//! From text to terms.
//!
//! Text is cut at Unicode's word boundaries, and at the dots, colons and apostrophes between letters.
//! Each word is [folded](fold) to its *form*, whose stem is its *term*. In scripts without spaces every
//! character is a term, and so is every pair.

mod fold;

use std::borrow::Cow;
use std::ops::Range;

use rust_stemmers::Stemmer;
use unicode_segmentation::UnicodeSegmentation;

use self::fold::fold;
use super::Language;

/// Stands between texts that are indexed as one. No phrase reaches across it.
pub const SEPARATOR: char = '\u{1E}';

/// A longer word counts by its beginning.
pub(super) const MOST_FORM_BYTES: usize = 120;

/// The versions of Unicode behind the boundaries, the normal forms, the case and what is a letter.
pub(super) const UNICODE: [[u8; 2]; 4] = {
    use {caseless as case, unicode_normalization as forms, unicode_segmentation as words};
    [
        [words::UNICODE_VERSION.0 as u8, words::UNICODE_VERSION.1 as u8],
        [forms::UNICODE_VERSION.0, forms::UNICODE_VERSION.1],
        [case::UNICODE_VERSION.0 as u8, case::UNICODE_VERSION.1 as u8],
        [char::UNICODE_VERSION.0, char::UNICODE_VERSION.1],
    ]
};

#[derive(Clone, Debug)]
pub(super) struct Token<'a> {
    pub form: &'a str,
    pub position: u32,
    /// Its bytes in the text.
    pub span: Range<usize>,
    pub unit: Unit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unit {
    Word,
    /// Of a script without spaces.
    Character,
    /// Two such. It has the position of the first, and comes between them.
    Pair,
}

/// Hands `visit` the tokens of `text` in order, and returns its length: its words and characters.
pub(super) fn tokenize(text: &str, visit: impl FnMut(Token<'_>)) -> u32 {
    let mut tokenizer =
        Tokenizer { text, visit, form: String::new(), position: 0, length: 0, character: None };
    let mut offset = 0;
    for part in text.split(SEPARATOR) {
        // The crate has a much quicker way through ASCII, and no word reaches across a space.
        for (start, piece) in pieces(part) {
            for (at, word) in piece.unicode_word_indices() {
                tokenizer.segment(offset + start + at, word);
            }
        }
        offset += part.len() + SEPARATOR.len_utf8();
        tokenizer.position += 1;
    }
    tokenizer.length
}

/// Cuts `text` before some of its spaces, into stretches that are ASCII and short ones that are not.
fn pieces(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let (bytes, mut start) = (text.as_bytes(), 0);
    std::iter::from_fn(move || {
        let rest = bytes.get(start..).filter(|rest| !rest.is_empty())?;
        let len = rest.iter().position(|byte| !byte.is_ascii()).map_or(rest.len(), |other| {
            let before = rest[..other].iter().rposition(|&byte| byte == b' ').filter(|&at| at > 0);
            let after = || rest[other..].iter().position(|&byte| byte == b' ').map(|at| other + at);
            before.or_else(after).unwrap_or(rest.len())
        });
        start += len;
        Some((start - len, &text[start - len..start]))
    })
}

struct Tokenizer<'a, V> {
    text: &'a str,
    visit: V,
    form: String,
    position: u32,
    length: u32,
    /// The last token, if it was a character. `form` is still its.
    character: Option<Range<usize>>,
}

impl<V: FnMut(Token<'_>)> Tokenizer<'_, V> {
    /// Takes what Unicode calls a word.
    fn segment(&mut self, offset: usize, word: &str) {
        if word.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return self.word(offset..offset + word.len());
        }
        let possessives = ["'s", "'S", "’s", "’S"];
        let word = possessives.iter().find_map(|it| word.strip_suffix(it)).unwrap_or(word);
        let mut start = 0;
        for (at, grapheme) in word.grapheme_indices(true) {
            let (first, end) = (grapheme.chars().next().unwrap_or(' '), at + grapheme.len());
            let is_in_number = || word[..at].ends_with(char::is_numeric);
            if has_no_spaces(first) {
                self.word(offset + start..offset + at);
                self.character(offset + at..offset + end);
                start = end;
            } else if matches!(first, ' ' | '\'' | '‘' | '’' | '.' | ':') && !is_in_number() {
                self.word(offset + start..offset + at);
                start = end;
            }
        }
        self.word(offset + start..offset + word.len());
    }

    fn word(&mut self, span: Range<usize>) {
        if !span.is_empty() {
            self.character = None;
            self.form.clear();
            fold(&self.text[span.clone()], &mut self.form);
            self.advance(span, Unit::Word);
        }
    }

    fn character(&mut self, span: Range<usize>) {
        let before = self.character.take().filter(|before| before.end == span.start);
        if before.is_none() {
            self.form.clear();
        }
        let own = self.form.len();
        fold(&self.text[span.clone()], &mut self.form);
        if let Some(before) = before {
            let (form, span) = (shortened(&self.form), before.start..span.end);
            (self.visit)(Token { form, position: self.position - 1, span, unit: Unit::Pair });
        }
        self.form.drain(..own);
        self.character = (!self.form.is_empty()).then(|| span.clone());
        self.advance(span, Unit::Character);
    }

    fn advance(&mut self, span: Range<usize>, unit: Unit) {
        if !self.form.is_empty() {
            (self.visit)(Token {
                form: shortened(&self.form),
                position: self.position,
                span,
                unit,
            });
            (self.position, self.length) = (self.position + 1, self.length + 1);
        }
    }
}

fn shortened(form: &str) -> &str {
    (0..=form.len().min(MOST_FORM_BYTES)).rev().find_map(|end| form.get(..end)).unwrap_or(form)
}

/// Korean has spaces, but writes its particles onto the words.
fn has_no_spaces(character: char) -> bool {
    let is_in_such_a_script = matches!(character,
        '\u{E00}'..='\u{109F}' // Thai, Lao, Tibetan, Myanmar
        | '\u{1100}'..='\u{11FF}' | '\u{3130}'..='\u{318F}' | '\u{AC00}'..='\u{D7FF}' // Hangul
        | '\u{1780}'..='\u{17FF}' // Khmer
        | '\u{3005}'..='\u{3007}' | '\u{3040}'..='\u{30FF}' | '\u{31F0}'..='\u{31FF}' // Kana
        | '\u{FF66}'..='\u{FFDC}' // Narrow kana and Hangul
        | '\u{3400}'..='\u{9FFF}' | '\u{F900}'..='\u{FAFF}' | '\u{20000}'..='\u{3FFFF}' // Han
    );
    is_in_such_a_script && character.is_alphabetic()
}

/// The term of a word that has this `form`. Codes and numbers are their own.
pub(super) fn stem(language: Language, form: &str) -> Cow<'_, str> {
    let is_word = || !form.bytes().any(|byte| byte.is_ascii_digit() || byte == b'_');
    let stemmer = language.algorithm().filter(|_| is_word()).map(Stemmer::create);
    let stem = stemmer.map(|stemmer| stemmer.stem(form));
    stem.filter(|stem| (1..=MOST_FORM_BYTES).contains(&stem.len())).unwrap_or(form.into())
}

/// The key under which the dictionary lists the rows of a form that is not its own stem. Only
/// prefixes look there, since `runn*` has to find "running", whose stem is "run".
pub(super) fn key_of_form(form: &str) -> Vec<u8> {
    [&[FORM_MARK], form.as_bytes()].concat()
}

/// The form, if `key` is that of one.
pub(super) fn form_of_key(key: &[u8]) -> Option<&[u8]> {
    key.strip_prefix(&[FORM_MARK])
}

/// No UTF-8 has this byte.
const FORM_MARK: u8 = 0xFF;

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn terms(language: &str, text: &str) -> String {
        let mut terms = Vec::new();
        tokenize(text, |token| {
            terms.push(stem(language.parse().unwrap(), token.form).into_owned())
        });
        terms.join(" ")
    }

    /// Stores hold these terms. If one changes, the analyser needs a new version.
    #[test]
    fn analyser_1_gives_these_terms() {
        for (language, text, expected) in [
            ("english", "The wing's Shock-Waves, running", "the wing shock wave run"),
            ("english", "IBM-704 E_ACCESS 3.14 1,000 v1.2.3", "ibm 704 e_access 3.14 1,000 v1.2.3"),
            ("none", "os.path.join() don't l’avion a:b", "os path join don t l avion a b"),
            (
                "none",
                "CAFÉ cafe\u{301} Straße Łódź İstanbul Ærø",
                "cafe cafe strasse lodz istanbul aero",
            ),
            ("none", "ＡＢＣ１ ﬁn hy\u{AD}phen ΣΟΦΌΣ 🙂 -- ½", "abc1 fin hyphen σοφοσ 1⁄2"),
            ("none", "हिन्दी ёж йод كِتَاب שָׁלוֹם", "हिन्दी еж йод كتاب שלום"),
            ("none", "東京都 x猫y ｶﾞｽ", "東 東京 京 京都 都 x 猫 y ガ ガス ス"),
            ("none", "서울에 กินดี", "서 서울 울 울에 에 กิ กิน น นดี ดี"),
            ("german", "Häuser Hauses", "haus haus"),
            ("russian", "красный красная", "красн красн"),
            ("french", "chevaux étudiants", "cheval etudi"),
        ] {
            assert_eq!(terms(language, text), expected);
        }
        assert_eq!(Language::ENGLISH.name(), "english");
    }

    #[test]
    fn any_text_gives_tokens_that_lie_in_it_and_ascend() {
        let alphabets = [
            "aeiy's.:_-1 \u{1E}\u{301}\u{200D}\u{AD}’",
            "αεηιουωσςτνμκδγλχ ",
            "аеиоуыйяюнтсвшь ",
            "الوينتمهةكبفس\u{640}\u{64B} ",
            "கஙசடணதநபமயரலவழளறனாிுைே்அ ",
            "猫東ｶﾞー서\u{1100}\u{1161}กำ้\u{3099}a'\u{FDFA} ",
            "aeiouıüölrnmdsştğç",
        ];
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..6000 {
            let letters: Vec<char> = alphabets.choose(&mut rng).unwrap().chars().collect();
            let len = if rng.random_ratio(1, 50) { 300 } else { rng.random_range(1..14) };
            let text: String = (0..len).map(|_| letters.choose(&mut rng).unwrap()).collect();
            let (mut last, mut counted) = (0, 0);
            let length = tokenize(&text, |token| {
                assert!(text.get(token.span).is_some() && token.position >= last, "{text:?}");
                (last, counted) = (token.position, counted + u32::from(token.unit != Unit::Pair));
                for language in Language::all() {
                    assert!((1..=MOST_FORM_BYTES).contains(&stem(language, token.form).len()));
                }
            });
            assert_eq!(length, counted, "{text:?}");
        }
    }
}
