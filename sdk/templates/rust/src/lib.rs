use sandmill_sdk::{Context, Error, Result, Text};
use serde::Deserialize;

sandmill_sdk::plugin! {
    executors: {
        "main" => greet {
            "description": "Greets a person by name",
            "payload_schema": {
                "type": "object",
                "required": ["name"],
                "properties": { "name": { "type": "string" } },
            },
        },
    },
}

#[derive(Deserialize)]
struct Person {
    name: String,
}

fn greet(context: &Context, person: Person) -> Result<Text> {
    if person.name.is_empty() {
        return Err(Error::permanent("the name is empty"));
    }
    let greeting = context.setting("greeting").unwrap_or_else(|| "Hello".into());
    Ok(Text(format!("{greeting}, {}!", person.name)))
}

#[cfg(test)]
mod tests {
    use sandmill_sdk::json;
    use sandmill_sdk::testing::TestTask;

    use super::*;

    #[test]
    fn greets_by_name() {
        let outcome = TestTask::new(json!({ "name": "Ada" })).run(greet);
        assert_eq!(outcome.result::<Text>().0, "Hello, Ada!");
    }

    #[test]
    fn the_operator_can_change_the_greeting() {
        let outcome = TestTask::new(json!({ "name": "Ada" })).setting("greeting", "Welcome").run(greet);
        assert_eq!(outcome.result::<Text>().0, "Welcome, Ada!");
    }

    #[test]
    fn an_empty_name_fails_for_good() {
        assert_eq!(TestTask::new(json!({ "name": "" })).run(greet).failure(), "the name is empty");
    }
}
