//! The standing daemon. It runs no occam itself: it admits each job, starts a process for it and
//! relays between that process and the launcher.

mod admission;
mod http;
mod metrics;
mod session;

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use quinn::{Connecting, Endpoint};
use socket2::Type;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast, watch};
use tracing::{debug, info};

pub use admission::Limits;

use crate::control::{self, Ports};
use crate::credentials::{Key, random_id};
use admission::Admission;
use metrics::Metrics;

/// Connections that may exist without holding a job: strangers' handshakes above all. Each costs
/// some tens of kilobytes, so this bounds what a client without the key can make a daemon hold.
const SPARE_CONNECTIONS: usize = 256;

/// Beyond this many handshakes at once, a client must first prove its address.
const UNPROVEN_HANDSHAKES: usize = 32;

/// How long a client has to finish its handshake, and then to say what it wants.
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(10);

/// How long the daemon waits, as it exits, for its last words to be sent.
const FAREWELL: Duration = Duration::from_secs(2);

/// How a daemon is set up.
#[derive(Debug)]
pub struct Settings {
    /// The cluster key.
    pub key: Key,
    /// The UDP address for launchers.
    pub listen: SocketAddr,
    /// The TCP address for health checks and metrics.
    pub http: Option<SocketAddr>,
    /// Where other nodes should look for this one, if not where the launcher found it.
    pub advertised: Vec<IpAddr>,
    /// The ports for jobs' links.
    pub ports: Option<Ports>,
    /// What jobs may use.
    pub limits: Limits,
}

/// An address could not be bound.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {0}: {1}")]
pub struct ListenError(SocketAddr, io::Error);

/// What all of a daemon's sessions share.
#[derive(Debug)]
struct Shared {
    settings: Settings,
    instance: u64,
    admission: Admission,
    metrics: Metrics,
    /// Turns true when jobs must end without finishing.
    evicting: watch::Sender<bool>,
    /// Runs whose launchers are known to be dead.
    abandoned: broadcast::Sender<u64>,
}

/// A daemon that is serving, on tasks of the current runtime.
#[derive(Debug)]
pub struct Daemon {
    endpoint: Endpoint,
    shared: Arc<Shared>,
}

impl Daemon {
    /// Binds the daemon's ports and starts to serve.
    pub fn start(settings: Settings) -> Result<Daemon, ListenError> {
        let endpoint = control::listen(settings.listen, &settings.key)
            .map_err(|error| ListenError(settings.listen, error))?;
        let listen_http = |address| listen_tcp(address).map_err(|e| ListenError(address, e));
        let http = settings.http.map(listen_http).transpose()?;
        let shared = Arc::new(Shared {
            instance: random_id(),
            admission: Admission::new(settings.limits),
            metrics: Metrics::default(),
            evicting: watch::Sender::new(false),
            abandoned: broadcast::Sender::new(SPARE_CONNECTIONS),
            settings,
        });
        if let Some(listener) = http {
            if let Ok(address) = listener.local_addr() {
                info!("serving HTTP on {address}");
            }
            tokio::spawn(http::serve(listener, shared.clone()));
        }
        tokio::spawn(accept(endpoint.clone(), shared.clone()));
        Ok(Daemon { endpoint, shared })
    }

    /// The address for launchers, with the port that was really bound.
    pub fn address(&self) -> SocketAddr {
        (self.endpoint.local_addr()).unwrap_or(self.shared.settings.listen)
    }

    /// Refuses new jobs from now on, and waits for those that are running.
    pub async fn drain(&self) {
        self.shared.admission.drain().await;
    }

    /// Ends any jobs that are left, telling their launchers why, and closes the port.
    pub async fn shut_down(self) {
        self.shared.evicting.send_replace(true);
        self.drain().await;
        let _ = tokio::time::timeout(FAREWELL, self.endpoint.wait_idle()).await;
        self.endpoint.close(0u8.into(), b"the daemon has exited");
    }
}

fn listen_tcp(address: SocketAddr) -> io::Result<tokio::net::TcpListener> {
    let socket = control::bind(address, Type::STREAM)?;
    socket.listen(128)?;
    TcpListener::from(socket).try_into()
}

async fn accept(endpoint: Endpoint, shared: Arc<Shared>) {
    let handshakes = Arc::new(Semaphore::new(SPARE_CONNECTIONS));
    while let Some(incoming) = endpoint.accept().await {
        let under_way = SPARE_CONNECTIONS - handshakes.available_permits();
        // A failed handshake lingers in the endpoint for a few round trips, so count those too.
        let spare = endpoint
            .open_connections()
            .saturating_sub(shared.admission.jobs() as usize);
        if under_way.max(spare) >= UNPROVEN_HANDSHAKES && !incoming.remote_address_validated() {
            let _ = incoming.retry();
        } else if spare < SPARE_CONNECTIONS
            && let Ok(permit) = handshakes.clone().try_acquire_owned()
        {
            if let Ok(connecting) = incoming.accept() {
                tokio::spawn(shake_hands(connecting, permit, shared.clone()));
            }
        } else {
            // A real launcher sends its first packet again.
            incoming.ignore();
        }
    }
}

async fn shake_hands(connecting: Connecting, permit: OwnedSemaphorePermit, shared: Arc<Shared>) {
    let peer = connecting.remote_address();
    let handshake = tokio::time::timeout(HANDSHAKE_LIMIT, connecting).await;
    drop(permit);
    match handshake.unwrap_or(Err(quinn::ConnectionError::TimedOut)) {
        Ok(connection) => session::serve(connection, &shared).await,
        Err(error) => {
            // Counted, but not logged by default: a stranger must not be able to fill a disk.
            debug!(%peer, %error, "a handshake failed");
            shared.metrics.failed_handshakes.add(1);
        }
    }
}
