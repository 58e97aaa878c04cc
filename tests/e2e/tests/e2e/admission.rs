//! What a daemon refuses. After each refusal it must still run a good job.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use occrun_e2e::{Process, occrun};
use occrun_node_daemon::control::{
    self, DialError, FrameReader, MAX_FRAME, MAX_GREETING, PROTOCOL, VERSION,
};
use occrun_node_daemon::credentials::Key;
use occrun_proto::bytecode::Image;
use occrun_proto::control::{FromNode, Hello, ToNode, from_node::Message};
use occrun_proto::job::{Load, ToJob, from_job};
use quinn::crypto::rustls::QuicClientConfig;
use quinn::{ClientConfig, Connection, ConnectionError, Endpoint, TransportErrorCode};
use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::ring::sign::any_eddsa_type;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SigningKey};
use rustls::{DigitallySignedStruct, Error, SignatureScheme};

use crate::daemons::Cluster;

const PATIENCE: Duration = Duration::from_secs(60);

fn address(cluster: &Cluster) -> SocketAddr {
    cluster.addresses[0].parse().unwrap()
}

async fn connect(cluster: &Cluster) -> Connection {
    let key = Key::load(&cluster.key).unwrap();
    control::dial(address(cluster), &key, PATIENCE)
        .await
        .unwrap()
        .connection
}

fn hello(version: &str) -> Vec<u8> {
    control::encode(&ToNode::from(Hello {
        version: version.into(),
        ..Hello::default()
    }))
}

/// Sends these bytes as a holder of the key, and gives the reason why they are refused.
async fn refusal(cluster: &Cluster, bytes: &[u8]) -> String {
    let (mut writer, reader) = connect(cluster).await.open_bi().await.unwrap();
    writer.write_all(bytes).await.unwrap();
    let mut reader = FrameReader::new(reader);
    loop {
        match reader
            .next::<FromNode>(MAX_FRAME, Some(PATIENCE))
            .await
            .unwrap()
            .message
        {
            Some(Message::Refused(refused)) => return refused.reason,
            Some(Message::Job(report)) => match report.message {
                Some(from_job::Message::Aborted(aborted)) => return aborted.reason,
                other => panic!("the job went on: {other:?}"),
            },
            _ => {}
        }
    }
}

#[test]
fn a_launcher_with_the_wrong_key_is_told_so() {
    let cluster = Cluster::new(1, &[]);
    let other = cluster.folder.path().join("other.key");
    occrun(["keygen", "-o"]).arg(&other).run().success();
    let job = cluster
        .job("programs/farm.occ")
        .arg("--key-file")
        .arg(other);
    job.run()
        .fails(5, &["node `d0`", &cluster.addresses[0], "wrong key"]);
    cluster.runs_a_good_job();
}

#[tokio::test]
async fn a_wrong_version_an_oversized_frame_and_a_damaged_image_are_refused() {
    let cluster = Cluster::new(1, &[]);
    let after_hello = |bytes: &[u8]| [&hello(VERSION), bytes].concat();
    let load = |image: &[u8]| {
        let load = Load {
            image: image.into(),
            nodes: 1,
            ..Load::default()
        };
        after_hello(&control::encode(&ToNode::from(ToJob::from(load))))
    };
    let mut image = Image::default().encode();
    *image.last_mut().unwrap() ^= 1;
    let cases = [
        (
            hello("0.0.1"),
            format!("node is occrun {VERSION} and the launcher is occrun 0.0.1"),
        ),
        (
            u32::MAX.to_le_bytes().into(),
            format!("over the limit of {MAX_GREETING}"),
        ),
        (
            after_hello(&u32::MAX.to_le_bytes()),
            format!("over the limit of {MAX_FRAME}"),
        ),
        (
            after_hello(&[1, 0, 0, 0, 0xff]),
            "a frame is damaged".into(),
        ),
        (load(&image), "damaged".into()),
        (load(&image[..image.len() - 1]), "cut short".into()),
    ];
    for (bytes, expected) in cases {
        let reason = refusal(&cluster, &bytes).await;
        assert!(reason.contains(&expected), "{reason}");
    }
    cluster.runs_a_good_job();
}

/// A real launcher gives up when it sees a daemon's key is not its own. These clients go on, so
/// that it is the daemon's check that is tested.
#[tokio::test]
async fn a_client_without_the_key_gets_nothing() {
    let cluster = Cluster::new(1, &[]);
    let identity = connect(&cluster).await.peer_identity().unwrap();
    let daemons_public_key = *identity.downcast::<Vec<CertificateDer>>().unwrap();
    let signer = new_signer();
    let own_public_key = vec![signer.public_key().unwrap().to_vec().into()];
    let identities = [own_public_key, daemons_public_key]
        .map(|public| CertifiedKey::new(public, signer.clone()));
    for identity in [None].into_iter().chain(identities.map(Some)) {
        let error = rejection(address(&cluster), stranger(identity, PROTOCOL)).await;
        assert!(
            matches!(error, ConnectionError::ConnectionClosed(_)),
            "{error}"
        );
    }
    assert!(!cluster.daemons[0].stderr.text().contains("started a job"));
    cluster.runs_a_good_job();
}

/// Another job has a key of its own, and its launcher has the cluster's. Neither opens a link.
#[tokio::test]
async fn one_job_cannot_join_the_links_of_another() {
    const LINKS: &[u8] = b"occrun-link/2";
    const UNKNOWN_KEY: u8 = 48;
    let cluster = Cluster::new(2, &[]);
    let mut job = cluster.ticker(&[]);
    let port = SocketAddr::from(([127, 0, 0, 1], cluster.job_processes()[0].udp_port()));
    let signer = new_signer();
    let identity = CertifiedKey::new(vec![signer.public_key().unwrap().to_vec().into()], signer);
    let code = match rejection(port, stranger(Some(identity), LINKS)).await {
        ConnectionError::ConnectionClosed(close) => close.error_code,
        other => panic!("{other}"),
    };
    assert_eq!(code, TransportErrorCode::crypto(UNKNOWN_KEY));
    let with_cluster_key = Key::load(&cluster.key).unwrap().client_config(LINKS);
    let error = rejection(port, with_cluster_key).await;
    assert!(matches!(error.into(), DialError::WrongKey));
    job.end_input();
    assert!(job.finish().success().ends_with("done\n"));
}

#[tokio::test]
async fn unfinished_handshakes_cost_little_memory() {
    let cluster = Cluster::new(1, &[]);
    let daemon = Process::from(&cluster.daemons[0]);
    let before = daemon.peak_megabytes();
    // A relay that passes on each client's packets, and the daemon's demands to prove an address,
    // but nothing else. So every handshake is begun and none can end.
    let relay = tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let endpoint = Endpoint::client(([127, 0, 0, 1], 0).into()).unwrap();
    let (clients, server) = (endpoint.local_addr().unwrap(), address(&cluster));
    let (entrance, config) = (relay.local_addr().unwrap(), stranger(None, PROTOCOL));
    tokio::spawn(async move {
        let mut packet = [0; 2048];
        while let Ok((length, from)) = relay.recv_from(&mut packet).await {
            let is_retry = packet[0] & 0xb0 == 0xb0;
            if from == clients || is_retry {
                let to = if from == clients { server } else { clients };
                let _ = relay.send_to(&packet[..length], to).await;
            }
        }
    });
    let mut handshakes = Vec::new();
    for _ in 0..200 {
        let start = |_| {
            endpoint
                .connect_with(config.clone(), entrance, "x")
                .unwrap()
        };
        handshakes.extend((0..10).map(start));
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    let job = cluster.job("faults/shape.occ").arg("--start-timeout=60");
    job.run().success();
    assert!(
        daemon.peak_megabytes() < before + 30,
        "{before} to {}",
        daemon.peak_megabytes()
    );
}

async fn rejection(address: SocketAddr, config: ClientConfig) -> ConnectionError {
    let endpoint = Endpoint::client(([127, 0, 0, 1], 0).into()).unwrap();
    match endpoint.connect_with(config, address, "x").unwrap().await {
        // In TLS 1.3 the client is done before the server has seen its key.
        Ok(connection) => {
            if let Ok((mut writer, _)) = connection.open_bi().await {
                let _ = writer.write_all(&hello(VERSION)).await;
            }
            connection.closed().await
        }
        Err(error) => error,
    }
}

fn new_signer() -> Arc<dyn SigningKey> {
    let random = ring::rand::SystemRandom::new();
    let document = ring::signature::Ed25519KeyPair::generate_pkcs8(&random).unwrap();
    any_eddsa_type(&document.as_ref().into()).unwrap()
}

fn stranger(identity: Option<CertifiedKey>, protocol: &[u8]) -> ClientConfig {
    #[allow(deprecated, reason = "the daemon's own provider")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = rustls::ClientConfig::builder_with_provider(provider);
    let builder = builder
        .with_safe_default_protocol_versions()
        .unwrap()
        .dangerous();
    let builder = builder.with_custom_certificate_verifier(Arc::new(AnyServer));
    let mut tls = match identity
        .map(Arc::new)
        .map(AlwaysResolvesClientRawPublicKeys::new)
    {
        Some(resolver) => builder.with_client_cert_resolver(Arc::new(resolver)),
        None => builder.with_no_client_auth(),
    };
    tls.alpn_protocols = vec![protocol.into()];
    ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()))
}

#[derive(Debug)]
struct AnyServer;

type Verdict = Result<HandshakeSignatureValid, Error>;

impl ServerCertVerifier for AnyServer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Verdict {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Verdict {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }

    fn requires_raw_public_keys(&self) -> bool {
        true
    }
}
