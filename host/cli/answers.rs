//! Reads a server's answers. The types refuse unknown names, as they must in input, but a newer server sends some.

use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

/// Leaves out each member that it cannot read, if the answer is whole without it. An item of a list is never left out.
pub fn read<T: DeserializeOwned>(answer: &[u8]) -> serde_json::Result<T> {
    let refusal = match serde_json::from_slice(answer) {
        Ok(value) => return Ok(value),
        Err(refusal) => refusal,
    };
    let mut known: Value = serde_json::from_slice(answer)?;
    loop {
        // Payloads are kept as raw JSON, which only text can give.
        let text = known.to_string();
        match serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(&text)) {
            Ok(value) => return Ok(value),
            Err(error) if remove(&mut known, &error.path().iter().collect::<Vec<_>>()) => {}
            Err(_) => return Err(refusal),
        }
    }
}

/// Removes the member from all items of a list at once, since they are alike. Returns whether there was any.
fn remove(value: &mut Value, path: &[&Segment]) -> bool {
    match (value, path) {
        (Value::Object(members), [Segment::Map { key }]) => members.remove(key).is_some(),
        (Value::Object(members), [Segment::Map { key }, rest @ ..]) => {
            members.get_mut(key).is_some_and(|member| remove(member, rest))
        }
        (Value::Array(items), [Segment::Seq { .. }, rest @ ..]) => {
            items.iter_mut().map(|item| usize::from(remove(item, rest))).sum::<usize>() > 0
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::model::{Limits, State};

    #[test]
    fn an_item_that_cannot_be_read_fails_its_list() {
        let refusal = read::<Vec<State>>(br#"["pending", "dreaming"]"#).unwrap_err();
        assert!(refusal.to_string().contains("dreaming"));
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn new_members_change_nothing_else(name in "new_[a-z]{1,4}", number: u32) {
            let mut limits = json!({"concurrency": 3, "groups": {"a": {"weight": 2}}, "aging": {"enabled": true}});
            let expected: Vec<Limits> = serde_json::from_value(json!([limits, limits])).unwrap();
            for place in ["", "/groups/a", "/aging"] {
                limits.pointer_mut(place).unwrap()[&name] = json!({"n": number});
            }
            assert_eq!(read::<Vec<Limits>>(json!([limits, limits]).to_string().as_bytes()).unwrap(), expected);
        }
    }
}
