//! The rules for names, and help with misspelt ones.

use super::{Error, Name, Result};

pub const MAIN_EXECUTOR: &str = "main";

/// Splits a task type into its plugin and its executor.
pub fn split_type(task_type: &str) -> (&str, &str) {
    task_type.split_once(':').unwrap_or((task_type, MAIN_EXECUTOR))
}

pub fn plugin_of(task_type: &str) -> &str {
    split_type(task_type).0
}

pub fn join_type(plugin: &str, executor: &str) -> Name {
    match executor {
        MAIN_EXECUTOR => plugin.into(),
        _ => smol_str::format_smolstr!("{plugin}:{executor}"),
    }
}

/// `plugin:main` and `plugin` are one type, which goes by the shorter name.
pub fn canonical_type(task_type: &str) -> &str {
    task_type.strip_suffix(":main").filter(|plugin| !plugin.contains(':')).unwrap_or(task_type)
}

pub fn check_type(task_type: &str) -> Result<()> {
    let (plugin, executor) = split_type(task_type);
    check_identifier("plugin name", plugin).and_then(|()| check_identifier("executor name", executor))
}

/// Identifiers appear in file names, URLs and metrics, so their alphabet is small.
pub fn check_identifier(what: &str, name: &str) -> Result<()> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.');
    if (1..=64).contains(&name.len()) && name.chars().all(allowed) && !name.starts_with('.') {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{:?} is not a valid {what}: use 1 to 64 letters, digits, '-', '_' and '.', with no '.' first",
        clip(name, 80)
    )))
}

pub fn check_length(what: &str, text: &str, most: usize) -> Result<()> {
    if text.len() > most && text.chars().count() > most {
        return Err(Error::too_large(format!("the {what} is longer than the limit of {most} characters; shorten it")));
    }
    Ok(())
}

/// The start of `text`, at most `bytes` long.
pub fn clip(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = clip(name, 130).to_lowercase();
    let likeness = |candidate: &&str| (strsim::jaro_winkler(&name, &candidate.to_lowercase()) * 1e6) as u64;
    known.into_iter().max_by_key(likeness)
}

/// Turns serde's "unknown field `x`, expected one of `a`, `b`" into a question about the nearest name.
pub fn with_suggestion(message: &str) -> String {
    let suggest = || {
        let (unknown, expected) = message.rsplit_once("`, expected ").filter(|_| message.starts_with("unknown "))?;
        let (_, name) = unknown.split_once('`')?;
        let guess = nearest(name, expected.split('`').skip(1).step_by(2))?;
        let unknown = clip(unknown, 100);
        Some(match strsim::jaro_winkler(clip(name, 130), guess) > 0.75 {
            true => format!("{unknown}`; did you mean `{guess}`?{}", expected.rsplit('`').next()?),
            false => format!("{unknown}`; the nearest is `{guess}`, and expected is {expected}"),
        })
    };
    suggest().unwrap_or_else(|| clip(message, 1000).to_owned())
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_valid_type_splits_and_joins_again(text in r"[a.]{0,3}(:(main|[b: ]{0,2}))?|\PC{0,8}") {
        if check_type(&text).is_ok() {
            let (plugin, executor) = split_type(&text);
            assert_eq!(join_type(plugin, executor), canonical_type(&text));
            assert!(!plugin.starts_with('.') && !executor.contains([':', ' ']));
        }
    }

    #[test]
    fn a_misspelt_field_gets_the_nearest_name_whatever_it_holds(extra in "[`é, a]{0,2}|`, expected ") {
        let message = format!("unknown field `timeout{extra}x`, expected one of `key`, `timeout` at line 1");
        let suggestion = with_suggestion(&message);
        assert!(suggestion.contains("did you mean `timeout`") || suggestion.contains("nearest is `timeout`"));
        assert!(suggestion.ends_with(" at line 1"), "{suggestion}");
    }
}
