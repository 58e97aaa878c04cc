//! The session between the launcher and one node, generated from `control.proto`.

#[allow(
    missing_docs,
    clippy::large_enum_variant,
    reason = "control.proto documents these types"
)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/occrun.control.rs"));
}

pub use generated::*;

use crate::job::{self, FromJob, ToJob};

/// Lets each message be sent as `message.into()`.
macro_rules! wrap {
    ($outer:ident, $module:ident: $($variant:ident($inner:ty)),*) => {$(
        impl From<$inner> for $outer {
            fn from(message: $inner) -> $outer {
                $outer { message: Some($module::Message::$variant(message)) }
            }
        }
    )*};
}

wrap!(ToNode, to_node: Hello(Hello), Job(ToJob));
wrap!(FromNode, from_node: Welcome(Welcome), Refused(Refused), Job(FromJob));

impl Refused {
    /// A refusal that asking again will not change.
    pub fn because(reason: impl Into<String>) -> Refused {
        Refused {
            reason: reason.into(),
            temporary: false,
        }
    }
}
