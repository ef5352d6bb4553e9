//! Checks payloads against the JSON Schema in a manifest. The schema comes from an untrusted plugin.

mod effort;
mod expansion;

use effort::Effort;
pub use expansion::SchemaBudget;
use serde_json::Value;

use crate::model::*;

pub struct PayloadSchema {
    validator: jsonschema::Validator,
    source: Value,
    source_bytes: usize,
    /// Whether the validator can be relied on to remember verdicts, which it does not to find what is unevaluated.
    remembers: bool,
}

impl PayloadSchema {
    const LARGEST_REPORT: usize = 256 << 20;

    pub fn compile(schema: &Value, budget: &mut SchemaBudget) -> Result<Self> {
        budget.admit(schema)?;
        let patterns = jsonschema::PatternOptions::regex().size_limit(1 << 20).dfa_size_limit(256 << 10);
        let invalid = |error: jsonschema::ValidationError| {
            let fault = error.to_string();
            let is_pattern = fault.ends_with("is not a \"regex\"");
            let hint =
                if is_pattern { "; a pattern must be small, with no look-around and no back-reference" } else { "" };
            Error::invalid(format!("payload_schema is not valid: {}{hint}", names::clip(&fault, 300)))
        };
        let validator = jsonschema::options().with_pattern_options(patterns).build(schema).map_err(invalid)?;
        let text = schema.to_string();
        Ok(Self {
            validator,
            source: schema.clone(),
            source_bytes: text.len(),
            remembers: !text.contains("unevaluated"),
        })
    }

    pub fn check(&self, task_type: &str, payload: &[u8]) -> Result<()> {
        if payload.is_empty() {
            // The SDKs read no payload as an object without members.
            return self.check(task_type, b"null").or_else(|_| self.check(task_type, b"{}"));
        }
        let refuse = |message: String| Error::new(ErrorCode::InvalidPayload, message);
        let value: Value =
            json::parse(payload).map_err(|error| refuse(format!("{task_type} takes a JSON payload: {error}")))?;
        let effort = Effort::of(&self.source, self.remembers, &value, payload.len()).ok_or_else(|| {
            refuse(format!(
                "the payload is too costly to check against the schema of {task_type}; \
                 make it smaller or less deep, or simplify the schema"
            ))
        })?;
        if self.validator.is_valid(&value) {
            return Ok(());
        }
        // Each error in a report can hold a copy of the payload and of the schema.
        let report_bytes = effort.widest_choice.saturating_mul(payload.len() + self.source_bytes + 512);
        let report = (report_bytes <= Self::LARGEST_REPORT).then(|| self.validator.validate(&value).err()).flatten();
        Err(refuse(report.map_or_else(
            || format!("payload does not fit the schema of {task_type}"),
            |error| {
                let fault = error.masked_with("the value").to_string();
                let path = error.instance_path();
                format!("payload{path} does not fit the schema of {task_type}: {}", names::clip(&fault, 500))
            },
        )))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn compile(schema: &Value) -> Result<PayloadSchema> {
        PayloadSchema::compile(schema, &mut SchemaBudget::default())
    }

    fn nested(depth: usize, core: &str) -> Vec<u8> {
        format!("{}{core}{}", "[".repeat(depth), "]".repeat(depth)).into()
    }

    #[test]
    fn a_refusal_gives_the_path_of_the_field() {
        let schema = json!({"properties": {"sizes": {"items": {"type": "integer"}}}});
        let error = compile(&schema).unwrap().check("images", br#"{"sizes":[1,"big"]}"#).unwrap_err();
        assert!(error.message().starts_with("payload/sizes/1 does not fit"), "{error}");
    }

    #[test]
    fn recursive_data_is_allowed() {
        let tree = compile(&json!({"type": "array", "items": {"$ref": "#"}})).unwrap();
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
            json!({"$ref": "#/$defs/%61", "$defs": {"%61": {}, "a": {"not": {"$ref": "#/$defs/%61"}}}}),
            json!({"allOf": (0..101).map(|count| json!({"pattern": format!("a{{{count}}}")})).collect::<Value>()}),
        ] {
            assert!(compile(&schema).is_err(), "{schema}");
        }
    }

    #[test]
    fn the_schemas_of_a_manifest_share_one_budget() {
        let schema = json!({"allOf": (0..60).map(|count| json!({"pattern": format!("^{count}")})).collect::<Value>()});
        let mut budget = SchemaBudget::default();
        assert_eq!([(); 2].map(|()| PayloadSchema::compile(&schema, &mut budget).is_ok()), [true, false]);
    }

    #[test]
    fn a_payload_that_would_take_too_long_or_too_much_stack_is_refused() {
        let list = json!({"type": "array", "items": {"$ref": "#"}});
        let wrapped = (0..20).fold(list.clone(), |inner, _| json!({"allOf": [inner]}));
        let unevaluated = (0..16).fold(json!({}), |inner, _| json!({"anyOf": [inner], "unevaluatedProperties": false}));
        let many = (0..1000).map(|least| json!({"items": {"minimum": -least}})).collect::<Value>();
        for (schema, payload) in [
            (json!({"anyOf": [list, list], "unevaluatedItems": false}), nested(40, "1")),
            (wrapped, nested(100, "")),
            (json!({"allOf": many}), json!(vec![0; 10_000]).to_string().into()),
            (json!({"pattern": "[ab]*a[ab]{4500}c"}), json!("a".repeat(100_000)).to_string().into()),
            (json!({"pattern": "^([ab]{1,3000})*$"}), json!("a".repeat(15_000)).to_string().into()),
            (json!({"pattern": "^[ab]{1,3000}?+$"}), json!("a".repeat(15_000)).to_string().into()),
            (unevaluated, b"{}".to_vec()),
            (json!({"dependentSchemas": {"items": {"$ref": "#"}}}), br#"{"items":1}"#.to_vec()),
        ] {
            let error = compile(&schema).unwrap().check("t", &payload).unwrap_err();
            assert!(error.message().contains("too costly"), "{schema}: {error}");
        }
    }

    #[test]
    fn large_and_deep_payloads_pass_ordinary_schemas() {
        let id = json!({"type": "string", "pattern": "^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$"});
        let host = json!({"anyOf": [{"type": "null"}, {"pattern": "^([a-z0-9-]{1,63}\\.){1,10}[a-z]+$"}]});
        let row = json!({"type": "object", "required": ["id"], "additionalProperties": false, "properties": {
            "id": id, "host": host, "size": {"enum": (0..300).collect::<Value>()}
        }});
        let rows = compile(&json!({"items": {"$ref": "#/$defs/row"}, "$defs": {"row": row}})).unwrap();
        let mut payload = json!(vec![
            json!({"id": "01234567-89ab-cdef-0123-456789abcdef", "host": "a.example.com", "size": 1});
            12_000
        ]);
        assert_eq!(rows.check("t", payload.to_string().as_bytes()), Ok(()));
        payload[11_999]["host"] = 1.into();
        payload[11_999]["size"] = 300.into();
        let error = rows.check("t", payload.to_string().as_bytes()).unwrap_err();
        assert!(error.message().starts_with("payload/11999/size does not fit"), "{error}");

        let tree = json!({"anyOf": [{"type": "null"}, {"allOf": [{"type": "array", "items": {"$ref": "#"}}]}]});
        let tree = compile(&tree).unwrap();
        assert_eq!(tree.check("t", &nested(126, "null")), Ok(()));
        assert!(tree.check("t", &nested(126, "1")).unwrap_err().message().contains("does not fit"));
    }

    #[test]
    fn alternatives_that_double_at_each_level_are_judged_at_once() {
        let list = json!({"type": "array", "items": {"$ref": "#"}});
        for (schema, good) in [
            (json!({"anyOf": [list, list]}), true),
            (json!({"allOf": [list, list]}), true),
            (json!({"if": list, "then": list, "else": list}), true),
            (json!({"oneOf": [list, {"not": {"not": list}}]}), false),
            (json!({"type": "array", "items": {"$ref": "#"}, "contains": {"$ref": "#"}, "minContains": 0}), true),
            (json!({"$schema": "http://json-schema.org/draft-07/schema#", "allOf": [list, list]}), true),
        ] {
            let schema = compile(&schema).unwrap();
            assert_eq!(schema.check("t", &nested(100, "")).is_ok(), good, "{}", schema.source);
            assert!(schema.check("t", &nested(100, "1")).unwrap_err().message().contains("does not fit"));
        }
    }

    #[test]
    fn tagged_unions_and_long_texts_pass() {
        let variant = |kind: usize| {
            json!({"title": "A node", "type": "object", "required": ["kind"], "properties": {
                "kind": {"const": kind, "title": "Kind"},
                "x": {"type": "integer", "title": "X"},
                "children": {"type": "array", "items": {"$ref": "#"}},
            }})
        };
        for variants in [4, 10, 40] {
            let names = (0..variants).map(|kind| json!({"$ref": format!("#/$defs/{kind}")})).collect::<Value>();
            let definitions = (0..variants).map(|kind| (kind.to_string(), variant(kind))).collect::<Value>();
            let node = compile(&json!({"oneOf": names, "$defs": definitions})).unwrap();
            let deep =
                (0..40).fold(json!({"kind": 1}), |child, _| json!({"kind": 2, "children": [child, {"kind": 3}]}));
            let wide = json!({"kind": 0, "children": vec![json!({"kind": 1, "x": 12345}); 500]});
            assert_eq!([deep, wide].map(|tree| node.check("t", tree.to_string().as_bytes())), [Ok(()), Ok(())]);
        }
        let base64 = "^$|^(?:[0-9a-zA-Z+/]{4})*(?:(?:[0-9a-zA-Z+/]{2}==)|(?:[0-9a-zA-Z+/]{3}=))?$";
        for (pattern, length) in [(base64, 1_000_000), ("^[a-z ]{1,5000}$", 5000), ("^([a-z ]{1,5000})$", 5000)] {
            let text = json!("a".repeat(length)).to_string();
            assert_eq!(compile(&json!({"pattern": pattern})).unwrap().check("t", text.as_bytes()), Ok(()));
        }
        assert!(compile(&json!({"pattern": "^(?!a)"})).err().unwrap().message().contains("look-around"));
    }

    #[test]
    fn a_union_that_recurs_loads_once_it_has_a_name() {
        let union = json!({"anyOf": (0..10).map(|op| json!({"$ref": format!("#/$defs/{op}")})).collect::<Value>()});
        let tree = |operand: &Value| {
            let variant = |op: usize| json!({"properties": {"op": {"const": op}, "left": operand, "right": operand}});
            let variants = (0..10).map(|op| (op.to_string(), variant(op)));
            let definitions: Value = variants.chain([("any".into(), union.clone())]).collect();
            compile(&json!({"$ref": "#/$defs/any", "$defs": definitions}))
        };
        assert!(tree(&union).err().unwrap().message().contains("put it in $defs once"));
        let named = tree(&json!({"$ref": "#/$defs/any"})).unwrap();
        assert_eq!(named.check("t", br#"{"op":1,"left":{"op":9},"right":{"op":2}}"#), Ok(()));
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn a_schema_that_compiles_judges_any_payload(
            schema in crate::testing::json(r"\$ref|#|#/items|#/not|allOf|not|if|items|properties|type|object"),
            payload in crate::testing::json(r"items|type"),
        ) {
            let verdict = compile(&schema).map(|schema| schema.check("t", payload.to_string().as_bytes()));
            match verdict {
                Ok(verdict) => assert!(verdict.err().is_none_or(|error| error.code() == ErrorCode::InvalidPayload)),
                Err(error) => assert!(error.message().starts_with("payload_schema"), "{error}"),
            }
        }
    }
}
