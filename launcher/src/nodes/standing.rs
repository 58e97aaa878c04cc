//! Nodes that are standing daemons.

use std::net::SocketAddr;
use std::time::Duration;

use occrun_node_daemon::control::{DialError, Dialled, dial, port_is_closed};
use occrun_node_daemon::credentials::Key;
use occrun_proto::control::{Hello, Refused};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::session::{Carrier, Greeted, greet};
use super::{ANSWER_TIMEOUT, Launch};
use crate::cluster::Member;
use crate::cluster::values::Address;

/// The head start that each of a host's addresses has over the next (RFC 8305).
const STAGGER: Duration = Duration::from_millis(250);

/// A port is taken to be closed once its host has refused this many probes, sent this far apart.
/// That leaves time for a daemon that was started a moment ago.
const CLOSED_REPORTS: u32 = 3;
const REPORT_WAIT: Duration = Duration::from_millis(500);

pub(super) async fn contact(
    launch: &Launch,
    member: &Member,
    address: &Address,
) -> Result<Greeted, String> {
    let limit = launch.start_timeout(ANSWER_TIMEOUT);
    let addresses = address.resolve().await.map_err(|error| error.to_string())?;
    let key = launch
        .cluster_key
        .as_ref()
        .expect("a launch with daemons has a key");
    let greeted = join(launch, &addresses, key, launch.hello(member), limit).await;
    greeted.map_err(|refused| refused.reason)
}

/// Greets the daemon at the first of these addresses to answer.
pub(super) async fn join(
    launch: &Launch,
    addresses: &[SocketAddr],
    key: &Key,
    hello: Hello,
    limit: Duration,
) -> Result<Greeted, Refused> {
    let dialled = first_to_answer(addresses, key, launch.patience(), limit).await?;
    let (connection, address) = (
        dialled.connection.clone(),
        dialled.connection.remote_address(),
    );
    if !hello.status_only {
        launch.guard.remember(address);
    }
    let opened = connection.open_bi().await;
    let (writer, reader) =
        opened.map_err(|error| Refused::because(format!("{address}: {error}")))?;
    let carrier = Carrier::Quic(dialled);
    let mut greeted = greet(Box::new(reader), Box::new(writer), carrier, hello, limit).await?;
    greeted.reached = Some(address.ip());
    greeted.round_trip = connection.rtt().min(greeted.round_trip);
    Ok(greeted)
}

async fn first_to_answer(
    addresses: &[SocketAddr],
    key: &Key,
    patience: Duration,
    limit: Duration,
) -> Result<Dialled, Refused> {
    let mut attempts = JoinSet::new();
    for (position, &address) in (0..).zip(addresses) {
        let key = key.clone();
        attempts.spawn(async move {
            if position > 0 {
                sleep(STAGGER * position).await;
            }
            let result = timeout(limit, attempt(address, &key, patience)).await;
            (address, result.unwrap_or(Err(DialError::NoAnswer)))
        });
    }
    let (mut causes, mut temporary) = (Vec::new(), true);
    while let Some(Ok((address, result))) = attempts.join_next().await {
        match result {
            Ok(dialled) => return Ok(dialled),
            Err(error) => {
                temporary &= !matches!(error, DialError::WrongKey | DialError::Foreign);
                causes.push(format!("cannot connect to {address}: {error}"));
            }
        }
    }
    let reason = causes.join("\n  ");
    Err(Refused { reason, temporary })
}

/// Tries until the daemon answers or its port is known to be closed.
async fn attempt(address: SocketAddr, key: &Key, patience: Duration) -> Result<Dialled, DialError> {
    let dialling = async {
        loop {
            match dial(address, key, patience).await {
                Err(DialError::NoAnswer) => {}
                result => return result,
            }
        }
    };
    let closed = async {
        let mut reports = 0;
        while reports < CLOSED_REPORTS {
            reports += u32::from(port_is_closed(address, REPORT_WAIT).await?);
        }
        Err(DialError::Closed)
    };
    tokio::select! {
        result = dialling => result,
        result = closed => result,
    }
}
