use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::ToSchema;

/// A task's key-value pairs, sorted by key.
#[derive(Debug, Clone, Default, PartialEq, Eq, ToSchema)]
#[schema(value_type = BTreeMap<String, String>)]
pub struct Tags(Option<Arc<BTreeMap<String, String>>>);

impl Tags {
    /// Only the scheduler sets keys with this prefix.
    pub(crate) const RESERVED: &str = "sandmill.";
    pub(crate) const SCHEDULE: &str = "sandmill.schedule";

    /// The value of a tag.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.as_ref()?.get(key).map(String::as_str)
    }

    /// All pairs.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().flat_map(|tags| tags.iter()).map(|(key, value)| (key.as_str(), value.as_str()))
    }

    /// The number of tags.
    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |tags| tags.len())
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn parse_pair(text: &str) -> super::Result<(String, String)> {
        let pair = text.split_once('=').map(|(key, value)| (key.into(), value.into()));
        pair.ok_or_else(|| {
            super::Error::invalid(format!("{:?} is not a tag; write it as KEY=VALUE", super::names::clip(text, 80)))
        })
    }

    pub(crate) fn insert(&mut self, key: String, value: String) {
        Arc::make_mut(self.0.get_or_insert_default()).insert(key, value);
    }

    /// These tags, and those of `parent` that they do not override.
    pub(crate) fn over(&self, parent: &Self) -> Self {
        let mut merged = parent.clone();
        self.iter().for_each(|(key, value)| merged.insert(key.into(), value.into()));
        merged
    }
}

impl Serialize for Tags {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de> Deserialize<'de> for Tags {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let tags = Option::<BTreeMap<String, String>>::deserialize(deserializer)?;
        Ok(Self(tags.filter(|tags| !tags.is_empty()).map(Arc::new)))
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_pair_splits_at_its_first_equals_sign(key in "[^=]{0,6}", value in "[=aé]{0,6}") {
        assert!(Tags::parse_pair(&key).is_err());
        assert_eq!(Tags::parse_pair(&format!("{key}={value}")), Ok((key, value)));
    }
}
