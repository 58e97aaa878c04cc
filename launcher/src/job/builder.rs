//! Describing a job, and starting it.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tracing::info_span;

use super::handle::Job;
use super::launch::{Code, Setup};
use super::recorder::Recorder;
use crate::cluster::Cluster;
use crate::console::{CallerStreams, Console, Sink, lock};
use crate::error::Error;
use crate::event::{Event, Listener};
use crate::iserver::{Grants, Permissions};
use crate::nodes::{Launch, Purpose};
use crate::outcome::Outcome;
use crate::program::{Program, Source};

/// Describes a [`Job`].
///
/// By default the program has no input, writes to this process's standard output and error, and
/// has no time limit. With `hostio.lib` it may use the files in the working folder, and no others.
#[must_use]
pub struct JobBuilder {
    code: Code,
    streams: CallerStreams,
    /// Replaces `streams`.
    console: Option<Arc<dyn Console>>,
    permissions: Permissions,
    timeout: Option<Duration>,
    run_ahead: Option<bool>,
    listener: Listener,
    recorder: Option<Recorder>,
}

/// All that a job wrote, and how it ended. See [`JobBuilder::output`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Output {
    /// How the job ended.
    pub outcome: Outcome,
    /// What the program wrote to its screen or standard output.
    pub stdout: Vec<u8>,
    /// What it wrote to its error channel or standard error.
    pub stderr: Vec<u8>,
}

impl JobBuilder {
    /// A job that runs a compiled program.
    pub fn new(program: &Program) -> Self {
        Self::running(Code::Compiled(program.clone()))
    }

    /// A job that compiles its source once the nodes have answered, as the command does. Then
    /// `OCCRUN.NODES` and `OCCRUN.THREADS` are what the cluster really has.
    pub fn from_source(source: Source) -> Self {
        Self::running(Code::Source(source))
    }

    fn running(code: Code) -> Self {
        Self {
            code,
            streams: CallerStreams::default(),
            console: None,
            permissions: Permissions::default(),
            timeout: None,
            run_ahead: None,
            listener: Listener::default(),
            recorder: None,
        }
    }

    /// Sets the program's keyboard or standard input. It is read only when the program asks, in
    /// blocks, and an error ends it.
    pub fn stdin(mut self, reader: impl Read + Send + 'static) -> Self {
        self.streams.set_input(Box::new(reader));
        self
    }

    /// Sets the program's screen or standard output. It is flushed after each write, and dropped
    /// when the job ends. A slow writer slows the program.
    pub fn stdout(mut self, writer: impl Write + Send + 'static) -> Self {
        self.streams.set_output(Sink::Stdout, Box::new(writer));
        self
    }

    /// The same for the program's error channel or standard error.
    pub fn stderr(mut self, writer: impl Write + Send + 'static) -> Self {
        self.streams.set_output(Sink::Stderr, Box::new(writer));
        self
    }

    /// Adds arguments for `so.commandline`.
    pub fn args(mut self, arguments: impl IntoIterator<Item: Into<OsString>>) -> Self {
        let arguments = arguments.into_iter().map(Into::into);
        self.permissions.arguments.extend(arguments);
        self
    }

    /// Sets a variable for `so.getenv`, which sees no others.
    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Self {
        let [name, value] = [name.as_ref(), value.as_ref()].map(|s| s.as_encoded_bytes().to_vec());
        self.permissions.environment.insert(name, value);
        self
    }

    /// Sets the program's working folder, which is otherwise this process's.
    pub fn current_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.permissions.working_folder = Some(folder.into());
        self
    }

    /// Lets the program use the files in one more folder.
    pub fn allow_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.permissions.folders.push(folder.into());
        self
    }

    /// Whether the program may run any command, with `so.system`. Such a command has this process's
    /// own streams and environment, and is killed when the job ends.
    pub fn allow_system(mut self, allow: bool) -> Self {
        self.permissions.system = allow;
        self
    }

    /// Ends the job this long after it starts. It overrides the cluster's `timeout`.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = Some(limit);
        self
    }

    /// Whether a process may go on before its output on a link is taken. The results are the same.
    /// It overrides the cluster's `run_ahead`, which is on by default.
    pub fn run_ahead(mut self, run_ahead: bool) -> Self {
        self.run_ahead = Some(run_ahead);
        self
    }

    /// Sets the function that is told of each [`Event`].
    ///
    /// The job's own threads call it and wait for it. So it should return soon, and must not wait
    /// for the job or inspect it. It may cancel it.
    pub fn on_event(mut self, listener: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        self.listener = Listener::new(listener);
        self
    }

    pub(crate) fn console(mut self, console: Arc<dyn Console>) -> Self {
        self.console = Some(console);
        self
    }

    pub(crate) fn recorder(mut self, recorder: Option<Recorder>) -> Self {
        self.recorder = recorder;
        self
    }

    /// Starts the job, and returns without waiting for any node.
    ///
    /// # Errors
    ///
    /// [`Error::NoNodeBinary`], [`Error::Config`] if the cluster lacks its key, [`Error::Folder`],
    /// or [`Error::System`]. Later errors come from [`Job::wait`].
    pub fn start(self, cluster: &Cluster) -> Result<Job, Error> {
        let grants = Grants::new(self.permissions, self.code.path())?;
        let span = info_span!("job", occrun.program = %self.code.path().display());
        // Stored bytecode could write anywhere in the process that runs it.
        let nodes = match self.code.is_stored() {
            true => cluster.clone().out_of_process(),
            false => cluster.clone(),
        };
        let setup = Setup {
            launch: Launch::new(nodes, Purpose::Job, self.listener.clone())?,
            code: self.code,
            console: self.console.unwrap_or_else(|| Arc::new(self.streams)),
            grants,
            timeout: self.timeout.or(cluster.timeout),
            run_ahead: self.run_ahead.unwrap_or(cluster.run_ahead),
            listener: self.listener,
            recorder: self.recorder,
        };
        Job::spawn(setup, span).map_err(Error::System)
    }

    /// Runs the job to its end and collects its output, in place of [`stdout`](Self::stdout) and
    /// [`stderr`](Self::stderr).
    ///
    /// # Errors
    ///
    /// Those of [`start`](Self::start) and [`Job::wait`].
    pub fn output(self, cluster: &Cluster) -> Result<Output, Error> {
        let (stdout, stderr) = (Collected::default(), Collected::default());
        let job = self.stdout(stdout.clone()).stderr(stderr.clone());
        Ok(Output {
            outcome: job.start(cluster)?.wait()?,
            stdout: stdout.take(),
            stderr: stderr.take(),
        })
    }
}

impl fmt::Debug for JobBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobBuilder")
            .field("program", &self.code.path())
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Default)]
struct Collected(Arc<Mutex<Vec<u8>>>);

impl Collected {
    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut lock(&self.0))
    }
}

impl Write for Collected {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
