//! What a config that parses must also meet.

use std::path::{Path, PathBuf};

use super::{Config, is_url};
use crate::model::*;
use crate::sandbox::DirGrant;

impl Config {
    pub fn check(&self) -> Result<()> {
        self.admission_limits().check()?;
        let intake = self.intake();
        intake.global.check().map_err(|error| error.at("defaults"))?;
        for (name, options) in intake.by_plugin.iter().chain(&intake.by_type) {
            names::check_type(name).and_then(|()| options.check()).map_err(|error| error.at(name))?;
        }
        for (name, spec) in &self.schedules {
            intake
                .check_schedule(name, &ScheduleSpec { task: spec.task.clone().allow_unknown(), ..spec.clone() })
                .map_err(|error| error.at(format_args!("schedules.{name}")))?;
        }
        let intervals = [
            ("rescan_interval", self.rescan_interval),
            ("connection_timeout", self.connection_timeout),
            ("lease", self.lease),
            ("poll_interval", self.poll_interval),
            ("pressure.interval", self.pressure.interval),
            ("compile.timeout", self.compile.timeout),
        ];
        if let Some((name, _)) = intervals.iter().find(|(_, interval)| interval.0.is_zero()) {
            return Err(Error::invalid(format!("{name} must be longer than zero")));
        }
        if [self.pressure.bandwidth_limit, self.pressure.disk_limit].contains(&Some(Size(0))) {
            return Err(Error::invalid("a pressure limit must be more than zero; leave it out to turn the source off"));
        }
        if !(self.pressure.smoothing > 0.0 && self.pressure.smoothing <= 1.0) {
            return Err(Error::invalid("pressure.smoothing is the weight of a new sample, above 0 and up to 1"));
        }
        let counts = [
            ("max_connections", self.max_connections),
            ("cancel_hook_concurrency", self.cancel_hook_concurrency),
            ("limits.missed_runs", self.limits.missed_runs as usize),
        ];
        if let Some((name, _)) = counts.iter().find(|(_, count)| *count == 0) {
            return Err(Error::invalid(format!("{name} must be at least 1")));
        }
        let limits = &self.limits;
        if limits.tag_key.saturating_add(limits.tag_value) > 600 {
            return Err(Error::invalid(
                "limits.tag_key and limits.tag_value may be 600 together, the most that an index holds",
            ));
        }
        if [limits.payload, limits.result, limits.state, limits.log].iter().any(|size| *size > Size::mib(256)) {
            return Err(Error::invalid("limits.payload, result, state and log may be 256 MiB at most"));
        }
        Ok(())
    }

    /// A guest that could write any of the server's own files could grant itself anything.
    pub fn check_write_grants(&self, file: Option<&Path>) -> Result<()> {
        let real = |path: &Path| {
            let path = std::path::absolute(path).ok()?;
            path.ancestors().find_map(|above| {
                Some(above.canonicalize().ok()?.iter().chain(path.strip_prefix(above).ok()?).collect::<PathBuf>())
            })
        };
        let (cache, database) = (self.cache_folder(), self.database.as_deref().filter(|path| !is_url(path)));
        let own = [
            ("config", file),
            ("plugin folder", self.plugin_dir.as_deref()),
            ("database", database),
            ("cache", cache.as_deref()),
        ];
        let tokens = self.tokens.iter().map(|token| ("token file", token.file.as_deref()));
        let authorities =
            self.grants.values().flat_map(|grants| &grants.ca_certs).map(|path| ("CA file", Some(path.as_path())));
        for (what, path) in
            own.into_iter().chain(tokens).chain(authorities).filter_map(|(what, path)| Some((what, real(path?)?)))
        {
            let reaches = |dir: &&DirGrant| {
                dir.writable && (path.starts_with(&dir.host) || (what == "cache" && dir.host.starts_with(&path)))
            };
            if let Some((name, dir)) =
                self.grants.iter().find_map(|(name, grants)| Some((name, grants.dirs.iter().find(reaches)?)))
            {
                let (folder, path) = (dir.host.display(), path.display());
                return Err(Error::setup(format!(
                    "{name} may not write in {folder}, which would let it change Sandmill's {what} ({path}); \
                     grant another folder, or only reading"
                )));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_grant_may_not_cover_the_servers_own_files() {
        let folder = tempfile::tempdir().unwrap();
        let check = |access: &str| {
            let dir = format!("{{ host = '.', guest = '/a', access = '{access}' }}");
            let text = format!("database = 'state/tasks.db'\n[plugins.a]\ndirs = [{dir}]");
            Config::parse(&text, folder.path()).unwrap().check_write_grants(None)
        };
        assert_eq!(check("read"), Ok(()));
        assert!(check("write").unwrap_err().message().contains("change Sandmill's database"));
    }
}
