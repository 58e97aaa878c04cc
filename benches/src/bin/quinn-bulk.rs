//! The bulk benchmark on stock quinn: one stream between two processes, with default settings.
//! Its time, without start-up and the handshake, goes to standard error.

use std::error::Error;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Instant;

use quinn::rustls::RootCertStore;
use quinn::rustls::pki_types::PrivatePkcs8KeyDer;
use quinn::{ClientConfig, Endpoint, ServerConfig};

const BLOCKS: usize = 2000;
const BYTES: usize = 1 << 20;

/// The bytes between the words that carry each block's number.
const STRIDE: usize = 4 * 131;

type Outcome = Result<(), Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let here = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    match std::env::args().nth(1) {
        Some(receiver) => send(here, receiver.parse()?).await,
        None => receive(here).await,
    }
}

async fn receive(here: SocketAddr) -> Outcome {
    let identity = rcgen::generate_simple_self_signed(["localhost".into()])?;
    let key = PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der());
    let config = ServerConfig::with_single_cert(vec![identity.cert.der().clone()], key.into())?;
    let endpoint = Endpoint::server(config, here)?;
    let mut sender = Command::new(std::env::current_exe()?)
        .arg(endpoint.local_addr()?.to_string())
        .stdin(Stdio::piped())
        .spawn()?;
    sender
        .stdin
        .take()
        .ok_or("no pipe")?
        .write_all(identity.cert.der())?;

    let connection = endpoint.accept().await.ok_or("no caller")?.await?;
    let start = Instant::now();
    let mut stream = connection.accept_uni().await?;
    let (mut block, mut sum) = (vec![0; BYTES], 0);
    for i in 0..BLOCKS {
        stream.read_exact(&mut block).await?;
        sum += i64::from(i32::from_le_bytes(block[i * STRIDE..][..4].try_into()?));
    }
    println!("sum {sum}");
    eprintln!("seconds {:.3}", start.elapsed().as_secs_f64());
    connection.close(0u8.into(), b"");
    endpoint.wait_idle().await;
    sender.wait()?;
    Ok(())
}

async fn send(here: SocketAddr, receiver: SocketAddr) -> Outcome {
    let mut certificate = Vec::new();
    std::io::stdin().read_to_end(&mut certificate)?;
    let mut roots = RootCertStore::empty();
    roots.add(certificate.into())?;
    let config = ClientConfig::with_root_certificates(Arc::new(roots))?;
    let endpoint = Endpoint::client(here)?;
    let connection = endpoint
        .connect_with(config, receiver, "localhost")?
        .await?;
    let mut stream = connection.open_uni().await?;
    let mut block = vec![0; BYTES];
    for i in 0..BLOCKS {
        block[i * STRIDE..][..4].copy_from_slice(&(i as i32).to_le_bytes());
        stream.write_all(&block).await?;
    }
    connection.closed().await;
    Ok(())
}
