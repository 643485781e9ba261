//! Turning text into UTF-8. A byte that means nothing is an error, never a replacement character.

use std::io::{self, BufRead, Read};

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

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
