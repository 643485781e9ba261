//! Turning text into UTF-8. A byte that means nothing is an error, never a replacement character.

use std::cell::Cell;
use std::io::{self, BufRead, Read};
use std::rc::Rc;

use anyhow::{Result, bail};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::HEAD_BYTES;
use crate::read::{Hints, Source};

/// By the byte-order mark, the flag, or the zero bytes that UTF-16 gives to ASCII.
pub fn of(start: &[u8], hints: &Hints) -> Result<&'static Encoding> {
    if let [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] = start {
        bail!("it is UTF-32, which is not read; save it as UTF-8");
    }
    let marked = Encoding::for_bom(start).map(|(encoding, _)| encoding);
    Ok(marked.or(hints.encoding).unwrap_or(match start {
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }))
}

/// UTF-8 itself passes unchecked, so that a reader can name the row that has a bad byte.
pub fn as_utf8(mut source: Source, hints: &Hints) -> Result<Source> {
    let encoding = of(source.peek(4)?, hints)?;
    if encoding != UTF_8 {
        let decoder = Some(encoding.new_decoder_with_bom_removal());
        source = Source::stream(Transcoded { source, decoder }, None);
    }
    while source.peek(3)? == "\u{feff}".as_bytes() {
        source.consume(3);
    }
    Ok(source)
}

/// The encoding that was guessed, once the text has been read that far.
pub type Guess = Rc<Cell<Option<&'static Encoding>>>;

/// The same, but text that proves to be no UTF-8 is taken to be in the likeliest older encoding, as a
/// spreadsheet saves it. The first accent may come late in a file, so nothing is decided before it.
pub fn as_utf8_or_guessed(mut source: Source, hints: &Hints) -> Result<(Source, Guess)> {
    let (start, guess) = (source.peek(4)?, Guess::default());
    let is_told = Encoding::for_bom(start).is_some()
        || hints.encoding.is_some()
        || hints.invalid_text.is_some();
    if is_told || of(start, hints)? != UTF_8 {
        return Ok((as_utf8(source, hints)?, guess));
    }
    let text = Guessing {
        text: Transcoded { source, decoder: None },
        encoding: None,
        guess: Rc::clone(&guess),
    };
    Ok((Source::stream(text, None), guess))
}

struct Guessing {
    text: Transcoded,
    encoding: Option<&'static Encoding>,
    guess: Guess,
}

impl Read for Guessing {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        if self.encoding.is_none() && !self.text.source.fill_buf()?.is_ascii() {
            let encoding = likeliest(self.text.source.peek(HEAD_BYTES).map_err(io::Error::other)?);
            self.encoding = Some(encoding);
            self.guess.set(self.encoding.filter(|&it| it != UTF_8));
            self.text.decoder = self.guess.get().map(Encoding::new_decoder_without_bom_handling);
        }
        if self.guess.get().is_some() { self.text.read(text) } else { self.text.source.read(text) }
    }
}

fn likeliest(bytes: &[u8]) -> &'static Encoding {
    let (mut characters, mut faults) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        characters += chunk.valid().chars().filter(|it| !it.is_ascii()).count();
        faults += usize::from(!chunk.invalid().is_empty());
    }
    // Older encodings seldom make a UTF-8 character by chance, so this is UTF-8 with a few bad bytes.
    if characters >= faults {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    detector.guess(None, Utf8Detection::Deny)
}

struct Transcoded {
    source: Source,
    /// Gone after the end of the text.
    decoder: Option<Decoder>,
}

impl Read for Transcoded {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let bytes = self.source.fill_buf()?;
            let is_last = bytes.is_empty();
            let (outcome, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, text, is_last);
            self.source.consume(read);
            let name = decoder.encoding().name();
            self.decoder.take_if(|_| is_last);
            if let DecoderResult::Malformed(..) = outcome {
                let problem = format!("it is not valid {name}; name its encoding with --encoding");
                return Err(io::Error::other(problem));
            }
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
