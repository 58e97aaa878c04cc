//! Mutual TLS 1.3 between holders of one [`Key`].
//!
//! The secret is the seed of an Ed25519 key pair. Each side presents that raw public key
//! (RFC 7250), accepts no other, and signs the handshake with it. There are no certificates, so
//! nothing expires and the machines' clocks and names do not matter.

use std::sync::Arc;

use quinn_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, ring as provider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{
    CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use super::Key;

/// The PKCS #8 encoding of an Ed25519 private key, up to its seed (RFC 8410).
const PKCS8_ED25519: [u8; 16] = [
    0x30, 0x2e, 0x02, 0x01, 0x00, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x04, 0x22, 0x04, 0x20,
];

impl Key {
    /// The server name to connect with. It is not checked.
    pub const SERVER_NAME: &str = "occrun";

    /// QUIC settings that accept only clients with this key. `protocol` is the ALPN name.
    pub fn server_config(&self, protocol: &[u8]) -> quinn_proto::ServerConfig {
        let (identity, verifier) = self.identity();
        let mut tls = rustls::ServerConfig::builder_with_provider(verifier.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .expect("ring supports TLS 1.3")
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(identity)));
        tls.alpn_protocols = vec![protocol.into()];
        tls.session_storage = Arc::new(NoServerSessionStorage {});
        tls.send_tls13_tickets = 0;
        let crypto = QuicServerConfig::try_from(tls).expect("ring has QUIC's initial cipher");
        quinn_proto::ServerConfig::with_crypto(Arc::new(crypto))
    }

    /// QUIC settings that accept only a server with this key. `protocol` is the ALPN name.
    pub fn client_config(&self, protocol: &[u8]) -> quinn_proto::ClientConfig {
        let (identity, verifier) = self.identity();
        let mut tls = rustls::ClientConfig::builder_with_provider(verifier.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .expect("ring supports TLS 1.3")
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(identity)));
        tls.alpn_protocols = vec![protocol.into()];
        tls.resumption = Resumption::disabled();
        let crypto = QuicClientConfig::try_from(tls).expect("ring has QUIC's initial cipher");
        quinn_proto::ClientConfig::new(Arc::new(crypto))
    }

    fn identity(&self) -> (Arc<CertifiedKey>, Arc<SameKey>) {
        let private = PrivatePkcs8KeyDer::from([&PKCS8_ED25519[..], &self.0].concat());
        let signer = provider::sign::any_eddsa_type(&private).expect("any seed makes a key");
        let public = signer.public_key().expect("Ed25519 has a public key");
        let public = CertificateDer::from(public.to_vec());
        #[allow(
            deprecated,
            reason = "the post-quantum provider takes minutes to build"
        )]
        let mut provider = provider::default_provider();
        // The quickest of TLS 1.3's ciphers, and as strong as the key exchange.
        let quickest = rustls::CipherSuite::TLS13_AES_128_GCM_SHA256;
        (provider.cipher_suites).sort_by_key(|suite| suite.suite() != quickest);
        let provider = Arc::new(provider);
        let verifier = SameKey {
            public: public.clone(),
            provider,
        };
        let identity = CertifiedKey::new(vec![public], signer);
        (Arc::new(identity), Arc::new(verifier))
    }
}

/// Accepts a peer only if it signs with our own key.
#[derive(Debug)]
struct SameKey {
    public: CertificateDer<'static>,
    provider: Arc<CryptoProvider>,
}

impl SameKey {
    fn recognise(&self, presented: &CertificateDer<'_>) -> Result<(), Error> {
        if presented.as_ref() == self.public.as_ref() {
            Ok(())
        } else {
            Err(CertificateError::UnknownIssuer.into())
        }
    }
}

/// The half that rustls's two verifier traits have in common.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            _: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let public = SubjectPublicKeyInfoDer::from(self.public.as_ref());
            let algorithms = &self.provider.signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(message, &public, signature, algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for SameKey {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.recognise(presented)?;
        Ok(ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for SameKey {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        presented: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.recognise(presented)?;
        Ok(ClientCertVerified::assertion())
    }

    verify_signatures!();
}
