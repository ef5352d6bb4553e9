use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::Size;

/// Bytes on each of the four axes of IO. In JSON and TOML a figure may carry units, as in `"10MB"`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct IoBytes {
    /// Read from files.
    #[serde(deserialize_with = "bytes_with_units")]
    pub disk_read: u64,
    /// Written to files.
    #[serde(deserialize_with = "bytes_with_units")]
    pub disk_write: u64,
    /// Received from the network.
    #[serde(deserialize_with = "bytes_with_units")]
    pub net_rx: u64,
    /// Sent to the network.
    #[serde(deserialize_with = "bytes_with_units")]
    pub net_tx: u64,
}

pub(crate) fn bytes_with_units<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    Size::deserialize(deserializer).map(|size| size.0)
}

impl IoBytes {
    pub(crate) const AXES: [&str; 4] = ["disk_read", "disk_write", "net_rx", "net_tx"];
    /// Both databases and every JSON parser hold figures up to this exactly.
    const MOST: u64 = 1 << 53;

    pub(crate) fn axes(self) -> [u64; 4] {
        [self.disk_read, self.disk_write, self.net_rx, self.net_tx]
    }

    pub(crate) fn from_axes(axes: [u64; 4]) -> Self {
        let [disk_read, disk_write, net_rx, net_tx] = axes.map(|bytes| bytes.min(Self::MOST));
        Self { disk_read, disk_write, net_rx, net_tx }
    }

    pub(crate) fn zip(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        let (left, right) = (self.axes(), other.axes());
        Self::from_axes(std::array::from_fn(|axis| combine(left[axis], right[axis])))
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        self.zip(other, u64::saturating_add)
    }

    pub(crate) fn is_zero(&self) -> bool {
        *self == Self::default()
    }
}
