//! Numbers, booleans and arrays as spreadsheets and databases write them in text. Each function gives JSON.

use serde::de::IgnoredAny;
use serde_json::json;

use crate::read::numbers::Decimal;

/// Whether `text` says that there is no value, in a column that holds no text.
pub fn is_absent(text: &str) -> bool {
    const WORDS: [&str; 15] = [
        "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "none", "nil", "inf", "infinity", "",
        "-", "?", "\u{2013}",
    ];
    let text = text.trim();
    // The errors of a spreadsheet, in any language: #N/A, #DIV/0!, #WERT!, #NAME?
    let is_error = text.starts_with('#')
        && (text.ends_with(['!', '?']) || ["#N/A", "#NV", "#N/D"].contains(&text));
    is_error
        || text == "\u{2014}"
        || WORDS
            .iter()
            .any(|word| text.strip_prefix('-').unwrap_or(text).eq_ignore_ascii_case(word))
}

/// A number that loses nothing by becoming one, which `007` and `+49301234` would.
pub fn plain(text: &str, decimal: Decimal) -> Option<String> {
    let number = decimal.number(text)?;
    let (sign, digits) = number.split_at(usize::from(number.starts_with('-')));
    let number =
        if digits.starts_with('.') { format!("{sign}0{digits}") } else { number.into_owned() };
    serde_json::from_str::<IgnoredAny>(&number).is_ok().then_some(number)
}

/// A number whose thousands are grouped, as in `1,230.75`, `1.230,75`, `1 230` or `12,30,000`.
pub fn grouped(text: &str, decimal: Decimal) -> Option<String> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let text = text.trim();
    let (whole, fraction) = text.split_at(text.find(mark).unwrap_or(text.len()));
    let separator = whole
        .chars()
        .find(|&it| [other, '\'', '\u{2019}', ' ', '\u{a0}', '\u{202f}'].contains(&it))?;
    let groups = Vec::from_iter(whole.trim_start_matches(['-', '\u{2212}']).split(separator));
    let [first, middle @ .., last] = &groups[..] else { return None };
    let are_even = [2, 3].iter().any(|&len| {
        middle.iter().all(|group| group.len() == len)
            && first.len() <= len.max(3 - middle.len().min(1))
    });
    let is_grouped = are_even && !first.is_empty() && !first.starts_with('0') && last.len() == 3;
    is_grouped.then(|| plain(&(whole.replace(separator, "") + fraction), decimal))?
}

/// The number that a spreadsheet shows with a currency, as a percentage, or negative in parentheses.
pub fn decorated(text: &str, decimal: Decimal) -> Option<String> {
    let is_currency =
        |it: char| "$\u{a3}\u{a5}".contains(it) || ('\u{20a0}'..='\u{20c0}').contains(&it);
    let bare = text.replace(is_currency, "");
    let (is_negative, bare) = bare
        .trim()
        .strip_prefix('(')
        .and_then(|it| it.strip_suffix(')'))
        .map_or((false, bare.trim()), |it| (true, it));
    let (is_percent, bare) = bare.strip_suffix('%').map_or((false, bare), |it| (true, it));
    let number = plain(bare, decimal).or_else(|| grouped(bare, decimal))?;
    let number = if is_percent {
        json!(format!("{number}e-2").parse::<f64>().ok()?).to_string()
    } else {
        number
    };
    if is_negative { plain(&format!("-{number}"), Decimal::Point) } else { Some(number) }
}

/// `true` and `false` in any letter case, also as a spreadsheet translates them.
pub fn boolean(text: &str) -> Option<&'static str> {
    let (text, translated) = (
        text.trim(),
        [["WAHR", "VRAI", "VERDADERO", "VERO"], ["FALSCH", "FAUX", "FALSO", "ONWAAR"]],
    );
    let is_written = |(word, translated): &(&str, [&str; 4])| {
        text.eq_ignore_ascii_case(word) || translated.contains(&text)
    };
    ["true", "false"].into_iter().zip(translated).find(is_written).map(|(word, _)| word)
}

/// PostgreSQL's `t` and `f`.
pub fn letter(text: &str) -> Option<&'static str> {
    ["true", "false"].into_iter().find(|word| text == &word[..1])
}

/// PostgreSQL's `{a,"b c",NULL}`. With `numbers`, it is one only if all its elements are numbers.
pub fn array(text: &str, numbers: bool) -> Option<String> {
    let (mut rest, mut json, mut depth) = (text.trim(), String::new(), 0usize);
    loop {
        while let Some(inner) = rest.strip_prefix('{') {
            (rest, depth) = (inner, depth + 1);
            json.push('[');
        }
        if !(rest.starts_with('}') && json.ends_with('[')) {
            json += &element(&mut rest, numbers).filter(|_| depth > 0)?;
        }
        while let Some(outer) = rest.strip_prefix('}') {
            (rest, depth) = (outer, depth.checked_sub(1)?);
            json.push(']');
        }
        if depth == 0 {
            return rest.is_empty().then_some(json);
        }
        rest = rest.strip_prefix(',')?;
        json.push(',');
    }
}

/// Takes one element off the front of `rest`.
fn element(rest: &mut &str, numbers: bool) -> Option<String> {
    if let Some(quoted) = rest.strip_prefix('"').filter(|_| !numbers) {
        let (mut characters, mut text) = (quoted.chars(), String::new());
        loop {
            match characters.next()? {
                '"' => break,
                '\\' => text.push(characters.next()?),
                character => text.push(character),
            }
        }
        *rest = characters.as_str();
        return Some(json!(text).to_string());
    }
    let word;
    (word, *rest) =
        rest.split_at(rest.find(|it: char| "{},\"\\".contains(it) || it.is_whitespace())?);
    match word {
        "" => None,
        "NULL" => Some("null".to_owned()),
        _ if numbers => plain(word, Decimal::Point),
        _ => Some(json!(word).to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_groups_make_a_grouped_number() {
        for (text, number) in [
            ("1,230.75", "1230.75"),
            ("-12,345,678", "-12345678"),
            ("12,30,000", "1230000"),
            ("1'230", "1230"),
        ] {
            assert_eq!(grouped(text, Decimal::Point).as_deref(), Some(number));
        }
        for text in [
            "1,23",
            "0,230",
            "1234,567",
            ",230",
            "1,230,",
            "1,2,345",
            "1,230 000",
            "1.230,75",
            "a,bcd",
            "555 123 4567",
        ] {
            assert_eq!(grouped(text, Decimal::Point), None, "{text}");
        }
        assert_eq!(grouped("1\u{202f}230,5", Decimal::Comma).as_deref(), Some("1230.5"));
    }

    #[test]
    fn an_array_is_told_from_other_text_in_braces() {
        assert_eq!(
            array(r#"{a,"b \"c\",}",NULL,"NULL"}"#, false).as_deref(),
            Some(r#"["a","b \"c\",}",null,"NULL"]"#)
        );
        assert_eq!(array("{{1,2.5},{}}", true).as_deref(), Some("[[1,2.5],[]]"));
        for text in [r#"{"a":1}"#, "{'a', 'b'}", "{a,}", "{a}}", "{a", "a}", "", "{a},{b}", "{a}x"]
        {
            assert_eq!(array(text, false), None, "{text}");
        }
    }
}
