//! Bounds what checking one payload can cost before the validator starts, since nothing can interrupt it.
//! It takes every branch, where the validator stops at the first that decides.

use serde_json::Value;

use super::expansion::resolve;

pub struct Effort<'a> {
    root: &'a Value,
    /// A step is about one keyword applied to one value.
    steps_left: usize,
    /// The most steps under one `anyOf` or `oneOf`. A report of its failure may hold an error for each.
    pub widest_choice: usize,
}

impl<'a> Effort<'a> {
    /// Of schemas within schemas, each of which takes room on the stack.
    const DEEPEST: usize = 520;

    /// `None` if it is out of proportion to the payload's size.
    pub fn of(root: &'a Value, payload: &Value, payload_bytes: usize) -> Option<Self> {
        let mut effort = Self { root, steps_left: 200_000 + 8 * payload_bytes, widest_choice: 0 };
        effort.apply(root, payload, 0).map(|()| effort)
    }

    fn spend(&mut self, steps: usize) -> Option<()> {
        self.steps_left.checked_sub(steps).map(|left| self.steps_left = left)
    }

    fn apply(&mut self, schema: &Value, value: &Value, depth: usize) -> Option<()> {
        self.spend(1).filter(|()| depth < Self::DEEPEST)?;
        // To learn what is left unevaluated, the validator goes through the other keywords again.
        let is_repeated = ["unevaluatedProperties", "unevaluatedItems"].iter().any(|name| schema.get(name).is_some());
        for _ in 0..=u8::from(is_repeated) {
            for (keyword, argument) in schema.as_object().into_iter().flatten() {
                self.spend(1 + own_steps(keyword, argument, value))?;
                self.descend(schema, keyword, argument, value, depth + 1)?;
            }
        }
        Some(())
    }

    fn descend(&mut self, schema: &Value, keyword: &str, argument: &Value, value: &Value, depth: usize) -> Option<()> {
        let (mut listed, mut named) =
            (argument.as_array().into_iter().flatten(), argument.as_object().into_iter().flatten());
        let (mut items, mut members) =
            (value.as_array().into_iter().flatten(), value.as_object().into_iter().flatten());
        match keyword {
            "$ref" => self.apply(resolve(self.root, argument.as_str()?)?, value, depth),
            "not" | "if" | "then" | "else" => self.apply(argument, value, depth),
            "allOf" => listed.try_for_each(|part| self.apply(part, value, depth)),
            "anyOf" | "oneOf" => {
                let before = self.steps_left;
                listed.try_for_each(|part| self.apply(part, value, depth))?;
                self.widest_choice = self.widest_choice.max(before - self.steps_left);
                Some(())
            }
            "dependentSchemas" | "dependencies" => named.try_for_each(|(_, part)| self.apply(part, value, depth)),
            "items" | "prefixItems" if argument.is_array() => {
                listed.zip(items).try_for_each(|(part, item)| self.apply(part, item, depth))
            }
            "items" | "additionalItems" | "unevaluatedItems" | "contains" => {
                items.try_for_each(|item| self.apply(argument, item, depth))
            }
            "properties" | "additionalProperties" | "unevaluatedProperties" => {
                members.try_for_each(|(name, member)| {
                    self.spend(1 + name.len() / 64)?;
                    match (keyword, schema["properties"].get(name)) {
                        ("properties", Some(part)) => self.apply(part, member, depth),
                        ("properties", None) | (_, Some(_)) => Some(()),
                        (_, None) => self.apply(argument, member, depth),
                    }
                })
            }
            "patternProperties" => named.try_for_each(|(pattern, part)| {
                self.spend(1)?;
                members.clone().try_for_each(|(name, member)| {
                    self.spend(matching_steps(pattern, name))?;
                    self.apply(part, member, depth)
                })
            }),
            "propertyNames" => members.try_for_each(|(name, _)| {
                self.spend(name.len() / 64)?;
                self.apply(argument, &name.as_str().into(), depth)
            }),
            _ => Some(()),
        }
    }
}

/// What a keyword costs beside the schemas in it.
fn own_steps(keyword: &str, argument: &Value, value: &Value) -> usize {
    let text = value.as_str().unwrap_or_default();
    match keyword {
        "$ref" => argument.as_str().map_or(0, str::len) / 16,
        "pattern" => matching_steps(argument.as_str().unwrap_or_default(), text),
        "format" | "contentEncoding" | "contentMediaType" => text.len() / 2,
        "minLength" | "maxLength" => text.len() / 64,
        "multipleOf" => 16,
        "uniqueItems" => size(value),
        "enum" | "const" if value.is_array() || value.is_object() => size(argument),
        "enum" | "const" => argument.as_array().map_or(0, Vec::len) / 32 + text.len() / 64,
        "required" | "dependentRequired" | "dependencies" => size(argument),
        _ => 0,
    }
}

fn size(value: &Value) -> usize {
    1 + match value {
        Value::String(text) => text.len() / 64,
        Value::Array(items) => items.iter().map(size).sum(),
        Value::Object(members) => members.iter().map(|(name, member)| name.len() / 64 + size(member)).sum(),
        _ => 0,
    }
}

/// The engine never backtracks, but for each byte it may visit each state, and `{n}` multiplies the states.
fn matching_steps(pattern: &str, text: &str) -> usize {
    let (mut states, mut before) = (pattern.len(), "");
    for part in pattern.split('{') {
        let counts = part.split('}').next().unwrap_or_default().split(',');
        let count = counts.filter_map(|count| count.trim().parse::<usize>().ok()).max().unwrap_or(1).max(1);
        let repeats_a_group = before.ends_with([')', '}', '?', '*', '+']);
        states = if repeats_a_group { states.saturating_mul(count) } else { states.saturating_add(count) };
        before = part;
    }
    let reached = states.min(text.len().saturating_mul(pattern.len()));
    // A short text leaves most of them untouched.
    let visits_per_step = if text.len() <= 128 { 64 } else { 8 };
    pattern.len() / 16 + text.len().saturating_mul(reached) / visits_per_step
}
