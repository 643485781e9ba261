//! Taking the case and the accents out of a word.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

/// Appends the one spelling that stands for all those of `word`.
pub(super) fn fold(word: &str, out: &mut String) {
    if word.is_ascii() {
        let start = out.len();
        out.push_str(word);
        return out[start..].make_ascii_lowercase();
    }
    let mut base = ' ';
    let bare = word.nfkd().default_case_fold().nfkd().filter(|&character| {
        if !unicode_normalization::char::is_combining_mark(character) {
            base = character;
        }
        !is_optional(character, base)
    });
    for character in bare.nfc() {
        match plain_spelling(character) {
            Some(letters) => out.push_str(letters),
            None => out.push(character),
        }
    }
}

/// Whether people leave `character` out when they type, after this `base` letter. Other marks, such
/// as the vowels of Indian scripts and the breve of й, make another letter.
fn is_optional(character: char, base: char) -> bool {
    match character {
        '\u{300}'..='\u{36F}' => match base {
            '\u{400}'..='\u{52F}' => matches!((base, character), ('е', '\u{308}') | (_, '\u{301}')),
            _ => true,
        },
        // Hebrew points, and Arabic vowels and the stroke that stretches a word.
        '\u{591}'..='\u{5C7}' | '\u{640}' | '\u{64B}'..='\u{65F}' | '\u{670}' => true,
        // The soft hyphen, joiners, marks of direction and variation selectors.
        '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}'..='\u{2069}' => {
            true
        }
        '\u{FE00}'..='\u{FE0F}' | '\u{FEFF}' | '\u{E0100}'..='\u{E01EF}' => true,
        _ => false,
    }
}

/// For the Latin letters that Unicode does not take apart.
fn plain_spelling(letter: char) -> Option<&'static str> {
    Some(match letter {
        'æ' => "ae",
        'œ' => "oe",
        'ø' => "o",
        'đ' | 'ð' => "d",
        'ħ' => "h",
        'ı' => "i",
        'ł' => "l",
        'þ' => "th",
        _ => return None,
    })
}
