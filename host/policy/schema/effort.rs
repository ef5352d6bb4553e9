//! Bounds what checking one payload can cost before the validator starts, since nothing can interrupt it.
//! It takes every branch, where the validator stops at the first that decides.

use serde_json::Value;

use super::expansion::resolve;
use crate::model::Map;

/// A schema and a value, by their addresses.
type Application = (*const Value, *const Value);

pub struct Effort<'a> {
    root: &'a Value,
    /// A step is about one keyword applied to one value.
    steps_left: usize,
    /// The steps so far if no verdict were remembered, as in a report of errors.
    plain_steps: usize,
    references: usize,
    deepest: usize,
    /// The plain steps and the depth under a reference that the validator would remember for a value.
    remembered: Option<Map<Application, (usize, usize)>>,
    /// The most plain steps under one `anyOf` or `oneOf`. A report of its failure may hold an error for each.
    pub widest_choice: usize,
}

impl<'a> Effort<'a> {
    /// Of schemas within schemas, each of which takes room on the stack.
    const DEEPEST: usize = 660;
    /// The validator remembers a reference's verdict once it has taken this many others to reach it.
    const WORTH_REMEMBERING: usize = 16;
    const ANNOTATIONS: [&'static str; 6] = ["title", "description", "default", "examples", "discriminator", "$defs"];

    /// `None` if it is out of proportion to the payload's size.
    pub fn of(root: &'a Value, remembers: bool, payload: &Value, payload_bytes: usize) -> Option<Self> {
        let (steps_left, remembered) = (2_000_000 + 64 * payload_bytes, remembers.then(Map::default));
        let mut effort =
            Self { root, steps_left, plain_steps: 0, references: 0, deepest: 0, remembered, widest_choice: 0 };
        effort.apply(root, payload, 0).map(|()| effort)
    }

    fn spend(&mut self, steps: usize) -> Option<()> {
        self.plain_steps = self.plain_steps.saturating_add(steps);
        self.steps_left.checked_sub(steps).map(|left| self.steps_left = left)
    }

    fn reach(&mut self, depth: usize) -> Option<()> {
        self.deepest = self.deepest.max(depth);
        self.spend(1).filter(|()| depth < Self::DEEPEST)
    }

    fn apply(&mut self, schema: &Value, value: &Value, depth: usize) -> Option<()> {
        self.reach(depth)?;
        // To learn what is left unevaluated, the validator goes through the other keywords up to twice more.
        let is_repeated = ["unevaluatedProperties", "unevaluatedItems"].iter().any(|name| schema.get(name).is_some());
        for _ in 0..=2 * u8::from(is_repeated) {
            let keywords = schema.as_object().into_iter().flatten();
            for (keyword, argument) in keywords.filter(|(keyword, _)| !Self::ANNOTATIONS.contains(&keyword.as_str())) {
                self.spend(1 + own_steps(keyword, argument, value, self.steps_left))?;
                if keyword == "$ref" {
                    self.follow(resolve(self.root, argument.as_str()?)?, value, depth + 1)?;
                }
                for name in
                    value.as_object().filter(|_| keyword == "propertyNames").into_iter().flat_map(|all| all.keys())
                {
                    self.apply(argument, &name.as_str().into(), depth + 1)?;
                }
                let steps = self.apply_all(&parts_of(schema, keyword, argument, value), depth + 1)?;
                if matches!(keyword.as_str(), "anyOf" | "oneOf") {
                    self.widest_choice = self.widest_choice.max(steps);
                }
            }
        }
        Some(())
    }

    fn follow(&mut self, target: &Value, value: &Value, depth: usize) -> Option<()> {
        self.references += 1;
        let key = (target as *const _, value as *const _);
        if let Some((steps, height)) = self.remembered.as_ref().and_then(|known| known.get(&key)).copied() {
            self.plain_steps = self.plain_steps.saturating_add(steps);
            return self.reach(depth + height);
        }
        let (references, deepest) = (self.references, std::mem::replace(&mut self.deepest, depth));
        let steps = self.apply_all(&[(target, value)], depth)?;
        let is_worth_it =
            self.references - references > Self::WORTH_REMEMBERING && (value.is_array() || value.is_object());
        if let Some(known) = self.remembered.as_mut().filter(|_| is_worth_it) {
            known.insert(key, (steps, self.deepest - depth));
        }
        self.deepest = self.deepest.max(deepest);
        Some(())
    }

    /// Returns the plain steps that these took.
    fn apply_all(&mut self, parts: &[(&Value, &Value)], depth: usize) -> Option<usize> {
        let before = std::mem::take(&mut self.plain_steps);
        for (schema, value) in parts {
            self.apply(schema, value, depth)?;
        }
        let steps = self.plain_steps;
        self.plain_steps = steps.saturating_add(before);
        Some(steps)
    }
}

/// The schemas in a keyword, each with the value that it applies to.
fn parts_of<'v>(
    schema: &'v Value,
    keyword: &str,
    argument: &'v Value,
    value: &'v Value,
) -> Vec<(&'v Value, &'v Value)> {
    let (listed, named) = (argument.as_array().into_iter().flatten(), argument.as_object().into_iter().flatten());
    let (items, members) = (value.as_array().into_iter().flatten(), value.as_object().into_iter().flatten());
    match keyword {
        "not" | "if" | "then" | "else" => vec![(argument, value)],
        "allOf" | "anyOf" | "oneOf" => listed.map(|part| (part, value)).collect(),
        "dependentSchemas" | "dependencies" => named.map(|(_, part)| (part, value)).collect(),
        "items" | "prefixItems" if argument.is_array() => listed.zip(items).collect(),
        "items" | "additionalItems" | "unevaluatedItems" | "contains" => items.map(|item| (argument, item)).collect(),
        "properties" => members.filter_map(|(name, member)| Some((argument.get(name)?, member))).collect(),
        "additionalProperties" | "unevaluatedProperties" => {
            let unnamed = members.filter(|(name, _)| schema["properties"].get(name).is_none());
            unnamed.map(|(_, member)| (argument, member)).collect()
        }
        "patternProperties" => {
            named.flat_map(|(_, part)| members.clone().map(move |(_, member)| (part, member))).collect()
        }
        _ => Vec::new(),
    }
}

/// What a keyword costs beside the schemas in it.
fn own_steps(keyword: &str, argument: &Value, value: &Value, most: usize) -> usize {
    let text = value.as_str().unwrap_or_default();
    let names = || value.as_object().into_iter().flat_map(|members| members.keys());
    match keyword {
        "properties" | "additionalProperties" | "unevaluatedProperties" | "propertyNames" => {
            names().map(|name| 1 + name.len() / 64).sum()
        }
        "patternProperties" => {
            let patterns = argument.as_object().into_iter().flat_map(|parts| parts.keys());
            let mut steps = patterns.flat_map(|pattern| names().map(|name| 1 + matching_steps(pattern, name)));
            // Counting must stop early too.
            steps.try_fold(0, |sum, steps| Some(sum + steps).filter(|sum| *sum <= most)).unwrap_or(most)
        }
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
    let passed_over = 1 + usize::from(first_repeat_is_anchored(pattern));
    for (index, part) in pattern.split('{').enumerate() {
        let counts = part.split('}').next().unwrap_or_default().split(',');
        let count = counts.filter_map(|count| count.trim().parse::<usize>().ok()).max().unwrap_or(1).max(1);
        let count = if index < passed_over { 1 } else { count };
        let repeats_a_group = before.ends_with([')', '}', '?', '*', '+']);
        states = if repeats_a_group { states.saturating_mul(count) } else { states.saturating_add(count) };
        before = part;
    }
    let reached = states.min(text.len().saturating_mul(pattern.len()));
    // A short text leaves most of them untouched.
    let visits_per_step = if text.len() <= 128 { 64 } else { 8 };
    pattern.len() / 16 + text.len().saturating_mul(reached) / visits_per_step
}

/// Right after an anchor, as in `^[a-z]{1,5000}`, a repeat is at one place at a time, unless it is itself repeated.
fn first_repeat_is_anchored(pattern: &str) -> bool {
    let Some((head, tail)) = pattern.split_once('{') else { return false };
    let repeats = |rest: &str| rest.trim_start_matches('?').starts_with(['*', '+', '{']);
    let is_repeated = tail.split_once('}').is_some_and(|(_, rest)| repeats(rest))
        || (head.contains('(') && tail.split(')').skip(1).any(repeats));
    head.starts_with('^') && !head.contains(['*', '+', '?', '|', ')']) && !is_repeated
}
