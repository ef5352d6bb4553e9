//! The bodies of requests and responses that are not model types. The command line uses them too.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::*;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ErrorBody {
    pub error: Error,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "a batch, such as {\"tasks\": [{\"type\": \"echo\"}]}")]
pub struct BatchBody {
    pub tasks: Vec<Submission>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Receipts {
    pub tasks: Vec<Receipt>,
}

/// How many tasks were changed.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Changed {
    pub count: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Counted {
    pub count: u64,
    pub counts: Counts,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Breakdown {
    pub values: BTreeMap<String, Totals>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TaskPauseBody {
    /// When the pause ends by itself.
    pub until: Option<Timestamp>,
    /// Whether a running attempt is stopped too.
    pub interrupt: bool,
}

impl From<TaskPauseBody> for Pause {
    fn from(TaskPauseBody { until, interrupt }: TaskPauseBody) -> Self {
        Self { until, interrupt, ..Self::everything() }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Pauses {
    pub pauses: Vec<Pause>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PushedPressure {
    #[schema(minimum = 0, maximum = 1)]
    pub value: f64,
    /// How long the value holds. The default is a minute.
    pub ttl: Option<Span>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Schedules {
    pub schedules: Vec<Schedule>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PluginList {
    pub plugins: Vec<PluginInfo>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Nodes {
    pub nodes: Vec<Node>,
}
