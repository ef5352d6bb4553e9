//! From the bytes of a file to a version that can serve.

use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cache::{self, Archive, CodeCache};
use super::compiler::compile_in_child;
use crate::config::Config;
use crate::model::*;
use crate::policy::{PayloadSchema, SchemaBudget};
use crate::sandbox::{Code, Deployment, Kind, Runtime, Shape, precompile};
use crate::signing::{self, Identity};

pub struct Version {
    pub digest: Name,
    pub code: Arc<Code>,
    pub manifest: Manifest,
    /// By executor.
    pub schemas: Map<String, Arc<PayloadSchema>>,
    pub signer: Result<Option<Identity>>,
    imports: Vec<String>,
    warnings: Vec<String>,
    loaded_at: Timestamp,
}

impl Version {
    pub fn info(&self, name: &str, config: &Config) -> PluginInfo {
        let Manifest { version, description, executors, wants } = self.manifest.clone();
        PluginInfo {
            name: name.into(),
            status: PluginStatus::Ready,
            digest: Some(self.digest.to_string()),
            types: executors.keys().map(|executor| names::join_type(name, executor).into()).collect(),
            warnings: self.warnings.clone(),
            kind: Some(self.code.kind().name().into()),
            version,
            description,
            executors,
            imports: self.imports.clone(),
            wants,
            granted: config.grants_of(name).summary(),
            signer: self.signer.iter().flatten().next().map(ToString::to_string),
            loaded_at: Some(self.loaded_at),
            ..PluginInfo::default()
        }
    }
}

/// Its methods block, so it lives on a thread of its own.
pub struct Loader {
    pub config: Arc<Config>,
    pub runtime: Arc<Runtime>,
    compiler: Option<PathBuf>,
    cache_root: Option<PathBuf>,
    cache: Option<CodeCache>,
    /// By digest, so that the same bad bytes are not compiled again.
    uncompilable: Map<Name, Error>,
    describer: tokio::runtime::Runtime,
}

impl Loader {
    pub fn new(config: Arc<Config>, compiler: Option<PathBuf>) -> Result<Self> {
        let runtime = Arc::new(Runtime::new(config.concurrency + config.max_frozen)?);
        let describer = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|error| Error::setup(error.to_string()))?;
        let cache_root = config.cache_folder();
        let cache = cache_root.as_ref().map(|root| CodeCache::open(root, runtime.fingerprint()));
        Ok(Self { config, runtime, compiler, cache_root, cache, uncompilable: Map::default(), describer })
    }

    pub(super) fn configure(&mut self, config: Arc<Config>) {
        if config.compile != self.config.compile {
            self.uncompilable.clear();
        }
        self.config = config;
    }

    pub(super) fn archive(&self, folder: &Path, name: &str) -> Option<Archive> {
        Some(Archive::new(self.cache_root.as_ref()?, folder, name))
    }

    /// An error with [`ErrorCode::Unavailable`] is the host's fault, and may pass.
    pub fn load(&mut self, name: &str, wasm: &[u8]) -> Result<Version> {
        // No file may end the thread on which all plugins, grants and keys are kept up to date.
        std::panic::catch_unwind(AssertUnwindSafe(|| self.examine(name, wasm))).unwrap_or_else(|_| {
            Err(Error::invalid("loading it met an internal error; please report it with the file and the server's log"))
        })
    }

    fn examine(&mut self, name: &str, wasm: &[u8]) -> Result<Version> {
        names::check_identifier("plugin name", name)
            .map_err(|error| Error::invalid(format!("{error}; rename the file")))?;
        let Shape { kind, imports } = Shape::of(wasm)?;
        let signer = signing::verify(name, wasm);
        signing::check_trust(&signer, self.config.trusted_keys.as_deref())?;
        let digest = cache::digest(wasm);
        let code = Arc::new(self.compile(name, &digest, wasm, kind)?);
        let grants = self.config.grants_of(name);
        let (manifest, mut warnings) =
            match self.describer.block_on(Deployment::describe(self.runtime.clone(), code.clone(), &grants))? {
                Some(text) => Manifest::parse(&text).map_err(|error| error.at("its manifest is not valid"))?,
                None => (Manifest::of_command(), Vec::new()),
            };
        warnings.extend(signer.as_ref().err().map(ToString::to_string));
        warnings.iter().for_each(|warning| tracing::warn!("plugin {name}: {warning}"));
        let mut budget = SchemaBudget::default();
        let schemas = manifest.executors.iter().filter_map(|(executor, info)| {
            let schema =
                PayloadSchema::compile(info.payload_schema.as_ref()?, &mut budget).map_err(|error| error.at(executor));
            Some(schema.map(|schema| (executor.clone(), Arc::new(schema))))
        });
        let schemas = schemas.collect::<Result<_>>()?;
        Ok(Version { digest, code, manifest, schemas, signer, imports, warnings, loaded_at: Timestamp::now() })
    }

    fn compile(&mut self, name: &str, digest: &Name, wasm: &[u8], kind: Kind) -> Result<Code> {
        if let Some(error) = self.uncompilable.get(digest) {
            return Err(error.clone());
        }
        if let Some(code) = self.cache.as_ref().and_then(|cache| cache.get(digest)) {
            return Code::link(&self.runtime, kind, &code);
        }
        tracing::info!("compiling plugin {name}");
        let compiled = match &self.compiler {
            Some(program) => compile_in_child(program, wasm, kind, self.runtime.layout, self.config.compile),
            None => precompile(wasm, kind, self.runtime.layout),
        };
        // Only code that links is cached, so that a compiler of the wrong version leaves nothing behind.
        let linked = compiled.and_then(|compiled| {
            let code = Code::link(&self.runtime, kind, &compiled)?;
            self.cache.iter().for_each(|cache| cache.put(digest, &compiled));
            Ok(code)
        });
        if let Some(error) = linked.as_ref().err().filter(|error| error.code() != ErrorCode::Unavailable) {
            if self.uncompilable.len() >= 1000 {
                self.uncompilable.clear();
            }
            self.uncompilable.insert(digest.clone(), error.clone());
        }
        linked
    }
}
