//! QUIC's settings for the links of a cluster.

use std::any::Any;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use quinn_proto::congestion::{Controller, ControllerFactory, CubicConfig};
use quinn_proto::{EndpointConfig, MtuDiscoveryConfig, RttEstimator, TransportConfig, VarInt};

use super::Lane;
use super::fragment::MAX_PACKET;
use super::interfaces;
use super::socket::{MAX_DATAGRAM, Socket};

/// A first hop that carries this much has jumbo frames, and needs no fragments.
const JUMBO: usize = 8000;

/// How long packets stay small after large ones have kept being lost.
const SMALL_PACKETS_FOR: Duration = Duration::from_secs(10);

/// QUIC's own flow control. The bytes leave QUIC as soon as they come, and it is the links'
/// windows that bound them, so this need only cover what is on the wire.
const STREAM_WINDOW: u32 = 16 << 20;

/// QUIC's default of a third of a second would make one lost handshake packet cost a second.
const INITIAL_RTT: Duration = Duration::from_millis(20);

/// A lost packet with none behind it is sent again only after this and a few round trips.
/// Programs often have just one packet under way, so this sets their speed on a lossy path.
const MAX_ACK_DELAY: Duration = Duration::from_millis(2);

/// How many packets are acknowledged together when no data goes back.
const PACKETS_PER_ACK: u32 = 3;

const INITIAL_WINDOW: u64 = 128 << 10;

pub(super) fn endpoint() -> EndpointConfig {
    let mut config = EndpointConfig::default();
    // The value is within QUIC's range.
    let _ = config.max_udp_payload_size(MAX_DATAGRAM as u16);
    // The bit tells a packet from a fragment.
    config.grease_quic_bit(false);
    config
}

/// How a session's packets travel.
pub(super) struct Path {
    pub(super) is_fragmented: bool,
    pub(super) lifted: Override,
}

/// The settings for one connection.
pub(super) fn transport(socket: &Socket, peer: SocketAddr) -> (Arc<TransportConfig>, Path) {
    let route = interfaces::route(peer);
    let jumbo = route
        .map(|route| route.payload)
        .filter(|&size| size >= JUMBO);
    let payload = jumbo.map_or(MAX_PACKET, |size| size.min(MAX_DATAGRAM)) as u16;
    let is_local = route.is_some_and(|route| route.is_local);
    let mut discovery = MtuDiscoveryConfig::default();
    (discovery.upper_bound(payload)).black_hole_cooldown(SMALL_PACKETS_FOR);
    let mut config = TransportConfig::default();
    config.mtu_discovery_config(Some(discovery));
    // Only jumbo frames to another machine may be too large for some later hop. The least MTU stays
    // as it is: handshake packets are padded to it, and must be short.
    if is_local || jumbo.is_none() {
        config.initial_mtu(payload);
    }
    let mut acks = quinn_proto::AckFrequencyConfig::default();
    acks.max_ack_delay(Some(MAX_ACK_DELAY))
        .ack_eliciting_threshold(PACKETS_PER_ACK.into());
    // On one machine the only queue is the peer's socket, which is like ours. The kernel charges
    // it up to twice the bytes that it holds.
    let least = 4 * u64::from(payload);
    let ceiling = if is_local {
        least.max(socket.capacity() as u64 / 4)
    } else {
        u64::MAX
    };
    let lifted = Override::default();
    config
        .max_concurrent_bidi_streams(VarInt::from_u32(0))
        .max_concurrent_uni_streams(VarInt::from_u32(Lane::BOTH.len() as u32))
        .datagram_receive_buffer_size(None)
        .stream_receive_window(STREAM_WINDOW.into())
        // Room for both lanes, so that a full bulk lane never blocks the quick one.
        .send_window(4 * u64::from(STREAM_WINDOW))
        // Each session notices a silent peer itself.
        .max_idle_timeout(None)
        .initial_rtt(INITIAL_RTT)
        .ack_frequency_config(Some(acks))
        .congestion_controller_factory(Arc::new(Factory {
            ceiling,
            is_local,
            lifted: lifted.clone(),
        }));
    let is_fragmented = jumbo.is_none();
    (
        Arc::new(config),
        Path {
            is_fragmented,
            lifted,
        },
    )
}

/// Lifts a connection's congestion window for a moment.
///
/// In a partition the window fills with lost packets, and QUIC's probes come ever further apart.
/// Without this, a connection could stay silent for as long again after the partition has healed.
#[derive(Clone, Debug, Default)]
pub(super) struct Override(Arc<AtomicBool>);

impl Override {
    pub(super) fn during<T>(&self, action: impl FnOnce() -> T) -> T {
        self.0.store(true, Ordering::Relaxed);
        let result = action();
        self.0.store(false, Ordering::Relaxed);
        result
    }
}

struct Factory {
    ceiling: u64,
    is_local: bool,
    lifted: Override,
}

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let mut cubic = CubicConfig::default();
        cubic.initial_window(if self.is_local {
            self.ceiling
        } else {
            INITIAL_WINDOW
        });
        Box::new(Window {
            cubic: Arc::new(cubic).build(now, mtu),
            factory: self,
        })
    }
}

/// CUBIC, with a ceiling and an override.
struct Window {
    cubic: Box<dyn Controller>,
    factory: Arc<Factory>,
}

impl Controller for Window {
    fn on_sent(&mut self, now: Instant, bytes: u64, packet: u64) {
        self.cubic.on_sent(now, bytes, packet);
    }

    fn on_ack(
        &mut self,
        now: Instant,
        sent: Instant,
        bytes: u64,
        limited: bool,
        rtt: &RttEstimator,
    ) {
        let at_ceiling = self.cubic.window() >= self.factory.ceiling;
        self.cubic
            .on_ack(now, sent, bytes, limited || at_ceiling, rtt);
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, limited: bool, largest: Option<u64>) {
        self.cubic.on_end_acks(now, in_flight, limited, largest);
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, persistent: bool, lost: u64) {
        self.cubic.on_congestion_event(now, sent, persistent, lost);
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.cubic.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        if self.factory.lifted.0.load(Ordering::Relaxed) {
            1 << 40
        } else {
            self.cubic.window()
        }
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Window {
            cubic: self.cubic.clone_box(),
            factory: self.factory.clone(),
        })
    }

    fn initial_window(&self) -> u64 {
        self.cubic.initial_window()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
