//! Names, keys and counts inside sentences.

use std::borrow::Cow;

use kithdb::Key;

/// `text` with every character that a terminal would obey written as `\uXXXX`.
///
/// That is JSON's own escape, so a line of JSON keeps its meaning.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(commands_a_terminal) {
        return text.into();
    }
    let mut escaped = String::new();
    for character in text.chars() {
        if commands_a_terminal(character) {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped.into()
}

/// Control codes, and the characters that break a line or reverse its direction.
fn commands_a_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text`, cut off after `most` characters.
pub fn shortened(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// A key inside a sentence.
pub fn quoted(key: &Key) -> String {
    match key {
        Key::Int(key) => key.to_string(),
        Key::Str(key) => format!("\"{}\"", shortened(key, 60)),
    }
}

/// `"a", "b", "c"`, or the first few of many names.
pub fn listed(names: &[impl AsRef<str>]) -> String {
    const MOST: usize = 8;
    let shown = names.iter().take(MOST).map(|name| format!("{:?}", shortened(name.as_ref(), 60)));
    let shown = shown.collect::<Vec<_>>().join(", ");
    if names.len() > MOST {
        format!("{shown} and {} more", grouped(names.len() - MOST))
    } else {
        shown
    }
}

/// `20,000`.
pub fn grouped(number: usize) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

/// `1 record`, `20,000 records`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}
