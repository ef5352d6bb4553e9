//! What a write grant must not reach. A guest can put a link in place of anything in a writable folder.

use std::path::{Component, Path, PathBuf};

use super::{Config, is_url};
use crate::model::*;
use crate::store::ca_file_in;

/// Where a path leads, with every real folder in which a name is looked up on the way.
#[derive(Default)]
struct Route {
    through: Vec<PathBuf>,
    end: PathBuf,
}

impl Route {
    /// Ends a loop of links.
    const MOST_STEPS: usize = 500;

    fn to(path: &Path) -> Self {
        let mut route = Self::default();
        route.follow(&std::path::absolute(path).unwrap_or_default());
        route
    }

    fn follow(&mut self, path: &Path) {
        for part in path.components() {
            match part {
                Component::Normal(name) => {
                    self.through.push(self.end.clone());
                    match self.end.join(name).read_link() {
                        Ok(target) if self.through.len() < Self::MOST_STEPS => self.follow(&target),
                        _ => self.end.push(name),
                    }
                }
                Component::ParentDir => drop(self.end.pop()),
                Component::CurDir => {}
                root => self.end.push(root),
            }
        }
    }

    fn passes(&self, folder: &Path) -> bool {
        self.through.iter().any(|step| step.starts_with(folder))
    }
}

impl Config {
    /// A guest that could change the server's own files, or where another grant leads, could grant itself anything.
    pub fn check_write_grants(&self, file: Option<&Path>) -> Result<()> {
        let dirs = || self.grants.iter().flat_map(|(name, grants)| grants.dirs.iter().map(move |dir| (name, dir)));
        let writer = |reaches: &dyn Fn(&Path) -> bool| dirs().find(|(_, dir)| dir.writable && reaches(&dir.host));
        for (what, path) in self.own_files(file) {
            let route = Route::to(&path);
            let holds_code = |folder: &Path| what == "cache" && folder.starts_with(&route.end);
            if let Some((name, dir)) =
                writer(&|folder| route.passes(folder) || route.end == folder || holds_code(folder))
            {
                let (folder, path) = (dir.host.display(), route.end.display());
                return Err(Error::setup(format!(
                    "{name} may not write in {folder}, which would let it change Sandmill's {what} ({path}); \
                     grant another folder, or only reading"
                )));
            }
        }
        for (grantee, inner) in dirs() {
            let route = Route::to(&inner.named);
            if let Some((name, outer)) = writer(&|folder| route.passes(folder)) {
                let (inner, outer) = (inner.named.display(), outer.host.display());
                return Err(Error::setup(format!(
                    "{grantee} cannot be granted {inner}, because {name} may write in {outer} and could put a link \
                     to any folder in its place; grant {outer} itself, or two folders side by side"
                )));
            }
        }
        Ok(())
    }

    /// The same check for a reload, after which the server goes on using the paths that it `started` with.
    pub fn check_write_grants_beside(&self, started: &Self) -> Result<()> {
        let Self { database, plugin_dir, cache_dir, .. } = started.clone();
        Self { database, plugin_dir, cache_dir, ..self.clone() }.check_write_grants(None)
    }

    fn own_files(&self, config: Option<&Path>) -> Vec<(&'static str, PathBuf)> {
        let mut files = vec![
            ("config", config.map(Path::to_owned)),
            ("plugin folder", self.plugin_dir.clone()),
            ("database", self.database.clone().filter(|path| !is_url(path))),
            ("cache", self.cache_folder()),
            ("CA file", self.database.as_deref().filter(|path| is_url(path)).and_then(|url| ca_file_in(url.to_str()?))),
        ];
        files.extend(self.tokens.iter().map(|token| ("token file", token.file.clone())));
        for grants in self.grants.values() {
            files.extend(grants.ca_certs.iter().map(|path| ("CA file", Some(path.clone()))));
            files.extend(grants.secret_files.iter().map(|path| ("secret file", Some(path.clone()))));
        }
        files.into_iter().filter_map(|(what, path)| Some((what, path?))).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    /// What is wrong with `more` beside a grant of `data`, in which `out` is a link to `elsewhere`.
    fn fault(access: &str, more: &str) -> Option<String> {
        let folder = tempfile::tempdir().unwrap();
        let at = |path: &str| folder.path().join(path);
        ["data/sub", "elsewhere"].into_iter().for_each(|path| std::fs::create_dir_all(at(path)).unwrap());
        std::fs::write(at("data/key"), "secret").unwrap();
        for (link, target) in
            [("data/out", "../elsewhere"), ("alias", "data"), ("detour", "data/out"), ("ring", "ring")]
        {
            symlink(target, at(link)).unwrap();
        }
        let more = more.replace("FOLDER", folder.path().to_str().unwrap());
        let text = format!("{more}\nplugins.a.dirs = [{{ host = 'data', guest = '/a', access = '{access}' }}]");
        Config::parse(&text, folder.path()).unwrap().check_write_grants(None).err().map(|error| error.to_string())
    }

    #[test]
    fn a_write_grant_may_not_cover_the_servers_own_files_or_the_way_to_them() {
        for (setting, what) in [
            ("database = 'data/state/tasks.db'", "database"),
            ("database = 'data/out/tasks.db'", "database"),
            ("database = 'postgres://db.example/tasks?sslrootcert=FOLDER/data/ca.pem'", "CA file"),
            ("plugin_dir = 'alias'", "plugin folder"),
            ("cache_dir = '.'", "cache"),
            ("plugins.b.env.KEY.file = 'data/key'", "secret file"),
        ] {
            assert_eq!(fault("read", setting), None);
            assert!(fault("write", setting).unwrap().contains(&format!("change Sandmill's {what}")), "{setting}");
        }
        assert_eq!(fault("write", "database = 'ring/tasks.db'"), None);
    }

    #[test]
    fn no_granted_folder_is_reached_through_a_writable_one() {
        let grant = |host| format!("plugins.b.dirs = [{{ host = '{host}', guest = '/b' }}]");
        for host in ["data/sub", "data/out", "alias/sub", "detour", "data/sub/.."] {
            assert_eq!(fault("read", &grant(host)), None);
            assert!(fault("write", &grant(host)).unwrap().contains("could put a link"), "{host}");
        }
        for host in ["data", "data/.", "alias", "elsewhere", "data/../elsewhere", "."] {
            assert_eq!(fault("write", &grant(host)), None, "{host}");
        }
    }
}
