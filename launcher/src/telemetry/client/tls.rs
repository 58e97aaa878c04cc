//! The certificates for `https`.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use ureq::tls::{Certificate, ClientCert, PrivateKey, RootCerts, TlsConfig};

/// Where Debian, Red Hat, SUSE and Alpine keep the certificates that they trust.
const SYSTEM_ROOTS: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

/// PEM files.
pub(in crate::telemetry) struct Certificates {
    /// The certificates to trust, instead of the system's.
    pub(in crate::telemetry) roots: Option<PathBuf>,
    /// The client's certificate chain and key.
    pub(in crate::telemetry) identity: Option<(PathBuf, PathBuf)>,
}

impl Certificates {
    pub(super) fn load(&self) -> Result<TlsConfig, String> {
        let system = SYSTEM_ROOTS.iter().map(Path::new).find(|p| p.exists());
        let advice = "no certificates are trusted; set OTEL_EXPORTER_OTLP_CERTIFICATE";
        let roots = certificates(self.roots.as_deref().or(system).ok_or(advice)?)?;
        let identity = self
            .identity
            .as_ref()
            .map(|(chain, key)| identity(chain, key));
        Ok(TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider())
            .root_certs(RootCerts::new_with_certs(&for_ureq(&roots)))
            .client_cert(identity.transpose()?)
            .build())
    }
}

#[allow(
    deprecated,
    reason = "the post-quantum provider takes minutes to build"
)]
pub(super) fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn identity(chain_file: &Path, key_file: &Path) -> Result<ClientCert, String> {
    let chain = certificates(chain_file)?;
    let pem = std::fs::read(key_file).map_err(unreadable(key_file))?;
    let key = PrivateKeyDer::from_pem_slice(&pem).map_err(unreadable(key_file))?;
    // `ureq` panics on a key that is not the certificate's.
    CertifiedKey::from_der(chain.clone(), key, &provider()).map_err(|error| {
        let (key, chain) = (key_file.display(), chain_file.display());
        format!("cannot use {key} as the key of {chain}: {error}")
    })?;
    let key = PrivateKey::from_pem(&pem).map_err(unreadable(key_file))?;
    Ok(ClientCert::new_with_certs(&for_ureq(&chain), key))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    all.map_err(unreadable(path))
}

fn for_ureq(certificates: &[CertificateDer<'_>]) -> Vec<Certificate<'static>> {
    certificates
        .iter()
        .map(|der| Certificate::from_der(der).to_owned())
        .collect()
}

fn unreadable<E: Display>(path: &Path) -> impl Fn(E) -> String {
    move |error| format!("cannot read {}: {error}", path.display())
}
