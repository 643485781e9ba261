//! Reading and changing the members of an object, while the others keep their order and every digit.

use indexmap::IndexMap;
use serde_json::value::RawValue;

use super::Metadata;

/// The members of `json`, if it is an object. Of a name that comes twice, the last counts.
pub(crate) fn of(json: &str) -> Option<IndexMap<String, &str>> {
    let members =
        json.starts_with('{').then(|| serde_json::from_str::<IndexMap<String, &RawValue>>(json))?;
    Some(members.ok()?.into_iter().map(|(name, value)| (name, value.get())).collect())
}

pub(crate) fn object(
    members: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
) -> String {
    let written = members.into_iter().map(|(name, json)| {
        format!("{}:{}", serde_json::Value::from(name.as_ref()), json.as_ref())
    });
    format!("{{{}}}", written.collect::<Vec<_>>().join(","))
}

/// `target` after the merge `patch` of RFC 7396.
fn merged(target: &str, patch: &str) -> String {
    let Some(changes) = of(patch) else { return patch.to_owned() };
    let owned = |(name, json): (String, &str)| (name, json.to_owned());
    let mut members: IndexMap<_, _> = of(target).into_iter().flatten().map(owned).collect();
    for (name, change) in changes {
        if change == "null" {
            members.shift_remove(&name);
        } else {
            let member = members.entry(name).or_default();
            *member = merged(member, change);
        }
    }
    object(members)
}

/// The text of `metadata` after a valid `patch`, unless that changes nothing. It may be too long.
pub(crate) fn patched(metadata: Option<&Metadata>, patch: &str) -> Option<String> {
    let before = metadata.map_or("{}", Metadata::as_json);
    Some(merged(before, patch)).filter(|after| after != before)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_changes_what_it_names_and_keeps_every_digit_of_the_rest() {
        for (target, patch, expected) in [
            (
                r#"{"n":1.10,"a":1,"z":1e999}"#,
                r#"{"a":2,"b":3}"#,
                r#"{"n":1.10,"a":2,"z":1e999,"b":3}"#,
            ),
            (r#"{"a":{"x":1,"y":2},"b":1}"#, r#"{"a":{"x":null},"b":null}"#, r#"{"a":{"y":2}}"#),
            (r#"{"a":[1,2]}"#, r#"{"a":[null]}"#, r#"{"a":[null]}"#),
            (r#"{"a":7}"#, r#"{"a":{"x":{"gone":null}}}"#, r#"{"a":{"x":{}}}"#),
            (r#"{"a":1,"kept":null,"a":2}"#, r#"{"\"":0}"#, r#"{"a":2,"kept":null,"\"":0}"#),
        ] {
            assert_eq!(merged(target, patch), expected);
        }
        assert_eq!(patched(None, r#"{"a":null}"#), None);
    }
}
