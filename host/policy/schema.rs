//! Checks payloads against the JSON Schema in a manifest. The schema comes from an untrusted plugin.

use serde_json::Value;

use crate::model::*;

pub struct PayloadSchema(jsonschema::Validator);

impl PayloadSchema {
    const MOST_NODES: usize = 20_000;
    const DEEPEST: usize = 100;

    pub fn compile(schema: &Value) -> Result<Self> {
        Expansion { root: schema, nodes: 0, path: Vec::new() }.walk(schema, 0, 0)?;
        // This regex engine never backtracks, so no pattern can take long.
        let options =
            jsonschema::options().with_pattern_options(jsonschema::PatternOptions::regex().size_limit(1 << 20));
        let invalid =
            |error| Error::invalid(format!("payload_schema is not valid: {}", names::clip(&format!("{error}"), 300)));
        options.build(schema).map(Self).map_err(invalid)
    }

    pub fn check(&self, task_type: &str, payload: &[u8]) -> Result<()> {
        let refuse = |message: String| Error::new(ErrorCode::InvalidPayload, message);
        let value = match payload {
            [] if self.0.is_valid(&Value::Null) => return Ok(()),
            // The SDKs read no payload as an object without members.
            [] => Value::Object(Default::default()),
            _ => json::parse(payload).map_err(|error| refuse(format!("{task_type} takes a JSON payload: {error}")))?,
        };
        self.0.validate(&value).map_err(|error| {
            let fault = error.masked_with("the value").to_string();
            refuse(format!(
                "payload{} does not fit the schema of {task_type}: {}",
                error.instance_path(),
                names::clip(&fault, 500)
            ))
        })
    }
}

/// Follows references to refuse schemas that loop without end, or that expand enormously.
struct Expansion<'a> {
    root: &'a Value,
    nodes: usize,
    /// The references being followed, each with how deep in the payload it applies.
    path: Vec<(&'a str, usize)>,
}

impl<'a> Expansion<'a> {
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
        if self.nodes > PayloadSchema::MOST_NODES || depth > PayloadSchema::DEEPEST {
            return refuse("is too large or too deep once its references are followed");
        }
        for item in schema.as_array().into_iter().flatten() {
            self.walk(item, depth + 1, payload_depth)?;
        }
        for (keyword, member) in schema.as_object().into_iter().flatten() {
            match (keyword.as_str(), member.as_str()) {
                ("$ref", Some(reference)) => {
                    let Some(target) = reference.strip_prefix('#').and_then(|pointer| self.root.pointer(pointer))
                    else {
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
                ("$id", Some(_)) if depth > 0 => return refuse("may have an $id only at its top"),
                (keyword, _) => {
                    self.walk(member, depth + 1, payload_depth + usize::from(Self::DESCENDING.contains(&keyword)))?
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_refusal_gives_the_path_of_the_field() {
        let schema = json!({"properties": {"sizes": {"items": {"type": "integer"}}}});
        let error = PayloadSchema::compile(&schema).unwrap().check("images", br#"{"sizes":[1,"big"]}"#).unwrap_err();
        assert!(error.message().starts_with("payload/sizes/1 does not fit"), "{error}");
    }

    #[test]
    fn recursive_data_is_allowed() {
        let tree = PayloadSchema::compile(&json!({"type": "array", "items": {"$ref": "#"}})).unwrap();
        assert!(tree.check("t", b"[[],[[]]]").is_ok());
        assert!(tree.check("t", b"[[1]]").is_err());
    }

    #[test]
    fn schemas_that_would_hang_or_fetch_are_refused() {
        let doubling = (0..40).map(|level| {
            let next = json!({"$ref": format!("#/$defs/d{}", level + 1)});
            (format!("d{level}"), json!({"allOf": [next, next]}))
        });
        let definitions: serde_json::Map<_, _> = doubling.chain([("d40".into(), json!({}))]).collect();
        for schema in [
            json!({"allOf": [{"$ref": "#"}]}),
            json!({"$ref": "https://schemas.invalid/a.json"}),
            json!({"$ref": "#/$defs/d0", "$defs": definitions}),
        ] {
            assert!(PayloadSchema::compile(&schema).is_err(), "{schema}");
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn a_schema_that_compiles_judges_any_payload(
            schema in crate::testing::json(r"\$ref|#|#/items|#/not|allOf|not|if|items|properties|type|object"),
            payload in crate::testing::json(r"items|type"),
        ) {
            let verdict = PayloadSchema::compile(&schema).map(|schema| schema.check("t", payload.to_string().as_bytes()));
            match verdict {
                Ok(verdict) => assert!(verdict.err().is_none_or(|error| error.code() == ErrorCode::InvalidPayload)),
                Err(error) => assert!(error.message().starts_with("payload_schema"), "{error}"),
            }
        }
    }
}
