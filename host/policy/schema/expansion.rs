//! Follows references to refuse schemas that loop without end, or that would take much memory to compile.

use serde_json::Value;

use crate::model::*;

/// What the schemas of one manifest have used so far.
#[derive(Default)]
pub struct SchemaBudget {
    nodes: usize,
    patterns: usize,
}

impl SchemaBudget {
    const MOST_NODES: usize = 200_000;
    /// Each can take a mebibyte.
    const MOST_PATTERNS: usize = 100;

    pub(super) fn admit(&mut self, schema: &Value) -> Result<()> {
        let mut expansion = Expansion { root: schema, nodes: 0, patterns: Set::default(), path: vec![("#", 0)] };
        expansion.walk(schema, 0, 0)?;
        (self.nodes, self.patterns) = (self.nodes + expansion.nodes, self.patterns + expansion.patterns.len());
        if self.nodes > Self::MOST_NODES || self.patterns > Self::MOST_PATTERNS {
            return Err(Error::invalid(format!(
                "payload_schema takes the manifest past {} parts or {} patterns; simplify its schemas",
                Self::MOST_NODES,
                Self::MOST_PATTERNS
            )));
        }
        Ok(())
    }
}

/// The validator decodes a `%`, and would then follow another path than the guards do.
pub(super) fn resolve<'a>(root: &'a Value, reference: &str) -> Option<&'a Value> {
    root.pointer(reference.strip_prefix('#').filter(|pointer| !pointer.contains('%'))?)
}

struct Expansion<'a> {
    root: &'a Value,
    nodes: usize,
    patterns: Set<&'a str>,
    /// The references being followed, each with how deep in the payload it applies.
    path: Vec<(&'a str, usize)>,
}

impl<'a> Expansion<'a> {
    const MOST_NODES: usize = 20_000;
    const DEEPEST: usize = 100;
    const DESCENDING: [&'static str; 10] = [
        "properties",
        "patternProperties",
        "additionalProperties",
        "unevaluatedProperties",
        "propertyNames",
        "items",
        "prefixItems",
        "additionalItems",
        "unevaluatedItems",
        "contains",
    ];

    fn walk(&mut self, schema: &'a Value, depth: usize, payload_depth: usize) -> Result<()> {
        let refuse = |why: &str| Err(Error::invalid(format!("payload_schema {why}")));
        self.nodes += 1;
        if self.nodes > Self::MOST_NODES || depth > Self::DEEPEST {
            return refuse(
                "is too large or too deep once its references are followed; \
                 if a union recurs, put it in $defs once and refer to that",
            );
        }
        for item in schema.as_array().into_iter().flatten() {
            self.walk(item, depth + 1, payload_depth)?;
        }
        for (keyword, member) in schema.as_object().into_iter().flatten() {
            match (keyword.as_str(), member.as_str()) {
                ("$ref", Some(reference)) => {
                    let Some(target) = resolve(self.root, reference) else {
                        return refuse("may only refer to its own parts, as in \"#/$defs/name\"");
                    };
                    match self.path.iter().find(|(followed, _)| *followed == reference) {
                        Some((_, at)) if *at == payload_depth => return refuse("refers to itself without end"),
                        Some(_) => continue,
                        None => self.path.push((reference, payload_depth)),
                    }
                    self.walk(target, depth + 1, payload_depth)?;
                    self.path.pop();
                }
                ("$dynamicRef" | "$recursiveRef", Some(_)) => return refuse("may not use dynamic references"),
                ("$id" | "$schema", Some(_)) if depth > 0 => {
                    return refuse(&format!("may have {keyword} only at its top"));
                }
                ("id", Some(_))
                    if depth > 0 && self.root["$schema"].as_str().is_some_and(|draft| draft.contains("draft-04")) =>
                {
                    return refuse("may have an id only at its top");
                }
                ("pattern", Some(pattern)) => drop(self.patterns.insert(pattern)),
                (keyword, _) => {
                    let patterned = member.as_object().filter(|_| keyword == "patternProperties");
                    self.patterns.extend(patterned.into_iter().flatten().map(|(pattern, _)| pattern.as_str()));
                    self.walk(member, depth + 1, payload_depth + usize::from(Self::DESCENDING.contains(&keyword)))?
                }
            }
        }
        Ok(())
    }
}
