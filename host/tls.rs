//! The TLS settings of outgoing connections: to PostgreSQL, and from guests.

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::model::{Error, Result};

static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
});

pub fn client_config(with_system_roots: bool, extra_cas: &[PathBuf]) -> Result<ClientConfig> {
    let mut roots = if with_system_roots { SYSTEM_ROOTS.clone() } else { RootCertStore::empty() };
    for path in extra_cas {
        let unusable =
            |why: &dyn std::fmt::Display| Error::setup(format!("cannot use the CA file {}: {why}", path.display()));
        let certificates = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        if roots.add_parsable_certificates(certificates.map_err(|error| unusable(&error))?).0 == 0 {
            return Err(unusable(&"it holds no certificate in PEM form"));
        }
    }
    #[expect(deprecated, reason = "it lacks post-quantum key exchange, but the alternative takes minutes to build")]
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(|error| Error::setup(error.to_string()))?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
