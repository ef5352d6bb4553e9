//! Commands that work on a whole database.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::output;
use super::process::ConfigArg;
use crate::model::*;
use crate::store::{self, Location};

/// Copy a SQLite database consistently, also while its server runs
#[derive(Args)]
#[command(after_help = "Example:\n  sandmill backup backups/monday.db")]
pub struct Backup {
    /// The copy. An existing file is never replaced
    file: PathBuf,
    /// The database [default: the config's, or sandmill.db]
    #[arg(long, env = "SANDMILL_DB", hide_env_values = true)]
    db: Option<PathBuf>,
    #[command(flatten)]
    config: ConfigArg,
}

impl Backup {
    pub fn run(self, as_json: bool) -> Result<()> {
        let database =
            self.db.map_or_else(|| self.config.source().load().map(|config| config.database), |db| Ok(Some(db)))?;
        let Location::File(source) = Location::or_default(database) else {
            return Err(Error::invalid(
                "backup copies SQLite files; back PostgreSQL up with pg_dump --schema sandmill",
            ));
        };
        store::backup(&source, &self.file)?;
        output::show(as_json, &json!({"file": self.file}), |_| {
            output::line(format_args!("copied {} to {}", source.display(), self.file.display()))
        });
        Ok(())
    }
}

/// Move a whole SQLite database into an empty PostgreSQL one, ids included. Stop its server first
#[derive(Args)]
#[command(after_help = "Example:\n  sandmill migrate --from sandmill.db --to postgres://sandmill@db.example.com/tasks")]
pub struct Migrate {
    #[arg(long, value_name = "FILE")]
    from: PathBuf,
    #[arg(long, value_name = "URL")]
    to: PathBuf,
}

impl Migrate {
    pub fn run(self, as_json: bool) -> Result<()> {
        let target = Location::from(self.to);
        if matches!(target, Location::File(_)) {
            super::bad_usage("--to takes a postgres:// URL; to copy to another file, use `sandmill backup`");
        }
        let tasks = store::transfer(&self.from, &target)?;
        output::show(as_json, &json!({"tasks": tasks}), |_| {
            output::line(format_args!("copied {tasks} tasks to {target}"))
        });
        Ok(())
    }
}
