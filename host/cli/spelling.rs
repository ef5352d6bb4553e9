//! A pause or a limit may name a plugin that is still to come, so a misspelt name can only be pointed out.

use super::client::Client;
use super::output;
use crate::api::wire::Nodes;
use crate::model::names;

pub fn note_unserved(client: &Client, plugin: Option<&str>, task_type: Option<&str>) {
    let (what, name, name_of): (_, _, fn(&str) -> &str) = match (plugin, task_type) {
        (Some(plugin), _) => ("plugin", plugin, names::plugin_of),
        (_, Some(task_type)) => ("type", names::canonical_type(task_type), names::canonical_type),
        _ => return,
    };
    let Ok(Nodes { nodes }) = client.get("/v1/nodes") else { return };
    let served = || nodes.iter().flat_map(|node| &node.types).map(|task_type| name_of(task_type));
    if served().all(|other| other != name) {
        let hint =
            output::or_blank(names::nearest(name, served()).map(|nearest| format!("; the nearest is {nearest}")));
        output::note(format_args!("this is stored, but no server has the {what} {name} now{hint}"));
    }
}
