//! Run-time errors.

use std::fmt;
use std::sync::Arc;

use occrun_compiler::MessageFormat;
use occrun_proto::bytecode::Failure;
use occrun_proto::job::NodeId;

use super::Names;
use crate::diagnostic::Location;

/// A run-time error, or `STOP`. It displays with its source line and the calls that led there.
#[derive(Clone)]
pub struct Fault {
    names: Arc<Names>,
    node: NodeId,
    failure: Failure,
}

impl Fault {
    pub(crate) fn new(names: &Arc<Names>, node: NodeId, failure: Failure) -> Self {
        Self {
            names: names.clone(),
            node,
            failure,
        }
    }

    /// What went wrong, with the values at fault: `subscript 3 of an array of 2`.
    pub fn message(&self) -> String {
        self.names.explainer().message(&self.failure)
    }

    /// Where. For an error in a built-in library, that is the program's call of it.
    pub fn location(&self) -> Option<Location> {
        self.names.locate(self.failure.site, &self.failure.calls)
    }

    /// The name of the node that the process ran on.
    pub fn node(&self) -> &str {
        self.names.node(self.node)
    }

    /// The number of its `PROCESSOR`, unless it is outside every placement.
    pub fn processor(&self) -> Option<i32> {
        self.failure.processor.map(|id| id.0)
    }

    pub(crate) fn render(&self, format: MessageFormat) -> String {
        (self.names.explainer()).failure(&self.failure, Some(self.node()), format)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.render(MessageFormat::Plain).trim_end())
    }
}

impl fmt::Debug for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fault")
            .field("message", &self.message())
            .field("location", &self.location())
            .field("node", &self.node())
            .field("processor", &self.processor())
            .finish()
    }
}

impl std::error::Error for Fault {}
