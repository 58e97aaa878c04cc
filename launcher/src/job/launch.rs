//! A job's own thread: it starts the nodes, compiles for them, and drives the job to its end.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use occrun_coordination::coordinator::{Coordinator, JobPlan, NodePlan};
use occrun_node_daemon::credentials::Key;
use occrun_proto::job::{JobKey, Load};
use tokio::runtime;
use tokio::sync::mpsc::UnboundedReceiver;
use tracing::{Instrument, info, info_span};

use super::driver::Driver;
use super::recorder::Recorder;
use super::requests::{Request, Requests};
use super::services::Services;
use crate::cluster::NodeShape;
use crate::console::Console;
use crate::error::Error;
use crate::event::{Event, Listener};
use crate::iserver::Grants;
use crate::nodes::{Launch, Node, link_addresses};
use crate::outcome::{Names, Outcome};
use crate::plan::Plan;
use crate::program::{Program, Source};

/// What a job runs.
pub(super) enum Code {
    Source(Source),
    Compiled(Program),
}

impl Code {
    pub(super) fn path(&self) -> &Path {
        match self {
            Self::Source(source) => source.path(),
            Self::Compiled(program) => program.path(),
        }
    }

    /// Whether it is bytecode from a file, and not from this process's compiler.
    pub(super) fn is_stored(&self) -> bool {
        match self {
            Self::Source(source) => source.is_compiled(),
            Self::Compiled(program) => program.is_stored(),
        }
    }

    fn plan(self, nodes: &[NodeShape], listener: &Listener) -> Result<(Program, Plan), Error> {
        let program = match self {
            Self::Compiled(program) => program,
            Self::Source(source) => {
                let program = source.compile_for(nodes)?;
                listener.tell(Event::Compiled(&program));
                program
            }
        };
        let plan = Plan::new(program.bytecode(), nodes);
        Ok((program, plan))
    }
}

/// All that a job's thread is given.
pub(super) struct Setup {
    pub(super) launch: Arc<Launch>,
    pub(super) code: Code,
    pub(super) console: Arc<dyn Console>,
    pub(super) grants: Grants,
    pub(super) timeout: Option<Duration>,
    pub(super) run_ahead: bool,
    pub(super) listener: Listener,
    pub(super) recorder: Option<Recorder>,
}

/// Tells the caller that the job is over, even if its thread panics.
struct Finish(Arc<dyn Console>, Listener);

impl Drop for Finish {
    fn drop(&mut self) {
        self.0.close();
        self.1.finish();
    }
}

impl Setup {
    pub(super) fn run(self, inbox: UnboundedReceiver<Request>) -> Result<Outcome, Error> {
        let _finish = Finish(self.console.clone(), self.listener.clone());
        let launch = self.launch.clone();
        block_on(async {
            let requests = Requests::new(inbox, self.timeout);
            let result = self.drive(requests).await;
            launch.close().await;
            result
        })?
    }

    async fn drive(self, mut requests: Requests) -> Result<Outcome, Error> {
        let recorder = self.recorder.as_ref();
        let (nodes, program, plan) = tokio::select! {
            biased;
            outcome = requests.early_end() => return Ok(outcome),
            prepared = prepare(&self.launch, self.code, &self.listener, recorder) => prepared?,
        };
        let cluster = &self.launch.cluster;
        if let Some(recorder) = recorder {
            let entries = nodes.iter().map(|node| cluster.node_entry(&node.shape));
            recorder.describe(entries.collect(), &program, &plan);
        }
        let load = Load {
            no_run_ahead: !self.run_ahead,
            key: (nodes.len() > 1).then(|| JobKey {
                secret: Key::generate().secret().to_vec(),
            }),
            partition_limit_ms: cluster.partition_limit.as_millis() as u32,
            observe: recorder.and_then(Recorder::settings),
            ..Load::default()
        };
        let coordinator = Coordinator::new(JobPlan {
            nodes: node_plans(&load, &nodes, plan.images),
            mapping: plan.mapping,
            network: program.bytecode().network.clone(),
        });
        let names = nodes.iter().map(|node| node.shape.name.clone()).collect();
        let driver = Driver::new(
            coordinator,
            nodes.into_iter().map(|node| node.session).collect(),
            Names::new(program, names),
            Services::new(self.console.clone(), self.grants, self.listener.clone()),
            self.listener,
            self.recorder,
            cluster.partition_limit,
        );
        let outcome = driver.run(requests).await;
        self.console.close();
        Ok(outcome)
    }
}

/// Runs a future on this thread alone, which is quick to set up and enough for control traffic.
/// It does not wait for work that was left on other threads.
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> Result<T, Error> {
    let built = runtime::Builder::new_current_thread().enable_all().build();
    let runtime = built.map_err(Error::System)?;
    let result = runtime.block_on(future);
    runtime.shutdown_background();
    Ok(result)
}

/// The nodes come first, because a program may size itself by their number and threads.
async fn prepare(
    launch: &Arc<Launch>,
    code: Code,
    listener: &Listener,
    recorder: Option<&Recorder>,
) -> Result<(Vec<Node>, Program, Plan), Error> {
    let connecting = recorder.map(|recorder| recorder.phase("connect"));
    let nodes = launch.start().instrument(info_span!("connect")).await?;
    drop(connecting);

    let _compiling = recorder.map(|recorder| recorder.phase("compile"));
    let shapes: Vec<_> = nodes.iter().map(|node| node.shape.clone()).collect();
    let (listener, span) = (listener.clone(), info_span!("compile"));
    // On another thread, so that heartbeats and requests are served meanwhile.
    let planning = tokio::task::spawn_blocking(move || code.plan(&shapes, &listener));
    let planned = planning.instrument(span).await;
    let (program, plan) = planned.unwrap_or_else(|e| std::panic::resume_unwind(e.into_panic()))?;
    info!(processors = plan.mapping.len(), "compiled the program");
    Ok((nodes, program, plan))
}

/// `common` is what every node is told alike.
fn node_plans(common: &Load, nodes: &[Node], images: Vec<Vec<u8>>) -> Vec<NodePlan> {
    let parts = nodes.iter().zip(images).zip(link_addresses(nodes));
    let nodes = parts.map(|((node, image), addresses)| NodePlan {
        load: Load {
            image,
            threads: node.shape.threads,
            bind: addresses.bind.map(|ip| ip.to_string()).unwrap_or_default(),
            ..common.clone()
        },
        addresses: addresses.likeliest,
    });
    nodes.collect()
}
