//! The command line. Its comments are the help text and the manual page.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use clap::{
    ArgAction, Args, CommandFactory, Parser, Subcommand, ValueEnum, ValueHint, value_parser,
};
use occrun_semantics::Limits;

use crate::Dialect;
use crate::cluster::values::{
    Address, Bytes, MAX_NODES, PartitionLimit, PortRange, Seconds, Threads,
};
use crate::program::DIALECTS;
use crate::telemetry::Url;

const EXIT_STATUSES: &str = "\
Exit status:
  0    the program terminated
  1    a run-time error or STOP, or a test failed
  2    a bad command line or configuration
  3    the program does not compile
  4    deadlock
  5    a node or link failed, or a node refused the job
  6    verify: not proven
  124  --timeout
  130  SIGINT
  141  standard output was closed
  143  SIGTERM";

/// Run an occam program on one machine or across a cluster
#[derive(Debug, Parser)]
#[command(
    name = "occrun",
    version = occrun_node_daemon::control::VERSION,
    after_long_help = EXIT_STATUSES,
    arg_required_else_help = true,
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true
)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub(super) command: Option<Command>,
    #[command(flatten)]
    pub(super) run: Run,
    #[command(flatten)]
    pub(super) logging: Logging,
}

impl Cli {
    /// This process's command line. Flags may stand before a command, as in `occrun -v daemon`.
    pub(super) fn read() -> Self {
        let mut words: Vec<_> = std::env::args_os().collect();
        if let Some(at) = late_command(&words) {
            words[1..=at].rotate_right(1);
        }
        Self::parse_from(words)
    }
}

/// Where a command's name stands after flags, so that it would be taken for a program's.
fn late_command(words: &[OsString]) -> Option<usize> {
    if !words.get(1)?.as_encoded_bytes().starts_with(b"-") {
        return None;
    }
    let command = Cli::command();
    (2..words.len()).find(|&at| {
        let program = || {
            Cli::try_parse_from(&words[..=at])
                .ok()?
                .run
                .target
                .source
                .program
        };
        command.find_subcommand(&words[at]).is_some()
            && !Path::new(&words[at]).is_file()
            && program().is_some_and(|program| program == words[at])
    })
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Run a program (the default)
    Run(Box<Run>),
    /// Compile a program or a library and report its errors, without running it
    Check(Check),
    /// Run each PROC whose name starts with `test.` and that has no parameters
    Test(Box<Test>),
    /// Show the processors, their nodes, the links and each image's size
    Plan(Plan),
    /// Write a compiled program, which runs wherever its source would
    Build(Build),
    /// Prove that no schedule leads to deadlock or a run-time error, or show one that does
    Verify(Verify),
    /// Format occam source
    Fmt(Fmt),
    /// Serve an editor on the standard streams, by the Language Server Protocol
    Lsp(Lsp),
    /// Make a cluster key
    Keygen {
        /// The file to create, or - for standard output
        #[arg(short, long, value_name = "FILE", default_value = "cluster.key")]
        output: PathBuf,
        /// Keep the file, and succeed, if it is already a key
        #[arg(long)]
        if_missing: bool,
    },
    /// Serve jobs to the holders of a cluster key
    Daemon(Daemon),
    /// Show each node's version, threads, round trip and jobs
    Status(Cluster),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    Man {
        /// Write a page for every command into this folder instead
        #[arg(long, value_name = "DIR")]
        folder: Option<PathBuf>,
    },
    #[command(hide = true, name = occrun_node_daemon::job_process::SUBCOMMAND)]
    Node,
    #[command(hide = true)]
    SlurmTask {
        #[arg(long)]
        ports: Option<PortRange>,
    },
    #[command(hide = true)]
    DaemonGuard,
    #[command(hide = true)]
    TerminalGuard { modes: Vec<u64> },
}

#[derive(Debug, Args)]
pub(super) struct Run {
    #[command(flatten)]
    pub(super) target: Target,
    /// Show what the job is doing, then end it, after this long (30, 1.5s, 10m, 2h)
    #[arg(long, value_name = "TIME", help_heading = None)]
    pub(super) timeout: Option<Seconds>,
    /// Make every output on a link wait for its input; the results are the same
    #[arg(long, help_heading = None)]
    pub(super) no_run_ahead: bool,
    #[command(flatten)]
    pub(super) observe: Observing,
    #[command(flatten)]
    pub(super) iserver: Iserver,
}

#[derive(Clone, Debug, Args)]
#[group(id = "observing")]
#[command(next_help_heading = "Observing")]
pub(super) struct Observing {
    /// End with each processor's time, each link's traffic, the hottest lines and the bottleneck
    #[arg(long, value_name = "FORMAT", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "table")]
    pub(super) stats: Option<StatsFormat>,
    /// Write the statistics to this file, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(super) stats_file: Option<PathBuf>,
    /// Write a web page with the network, a timeline, the statistics and the source
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(super) report: Option<PathBuf>,
    /// Write a trace that Perfetto opens
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(super) trace: Option<PathBuf>,
    /// Keep this many runs, waits and transfers of each node, for --trace and --report
    #[arg(long, value_name = "N", default_value_t = 250_000)]
    #[arg(value_parser = value_parser!(u32).range(1..=4_000_000))]
    pub(super) trace_limit: u32,
    /// Send the spans of the launcher and the nodes to this OTLP/HTTP collector
    #[arg(long, value_name = "URL")]
    pub(super) otlp: Option<Url>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum StatsFormat {
    /// Columns to read
    Table,
    /// One line of JSON
    Json,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Files and commands (hostio.lib)")]
pub(super) struct Iserver {
    /// Let the program use files in this folder, as well as in the working folder
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(super) allow_dir: Vec<PathBuf>,
    /// Let the program run any command, with so.system
    #[arg(long)]
    pub(super) allow_system: bool,
    /// Let so.getenv see this variable, with its present value or the one given
    #[arg(long, value_name = "NAME[=VALUE]")]
    pub(super) env: Vec<OsString>,
    /// The program's arguments, for so.commandline
    #[arg(last = true, value_name = "ARGS")]
    pub(super) arguments: Vec<OsString>,
}

#[derive(Debug, Args)]
#[group(id = "planning")]
#[command(mut_arg("program", |arg| arg.required(false).required_unless_present("from_stats")))]
pub(super) struct Plan {
    /// How the plan is written
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    pub(super) format: PlanFormat,
    /// Propose a mapping for the load and traffic in this file, from --stats-file or --stats=json
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(super) from_stats: Option<PathBuf>,
    #[command(flatten)]
    pub(super) target: Target,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum PlanFormat {
    /// Tables or, with --from-stats, cluster.toml
    Text,
    /// A graph for Graphviz
    Dot,
    /// A picture
    Svg,
    /// The nodes, processors and links, for scripts
    Json,
}

#[derive(Debug, Args)]
pub(super) struct Verify {
    /// What the keyboard gives, or - for standard input [default: nothing]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(super) input: Option<PathBuf>,
    /// Print one run as labelled transitions, and explore nothing
    #[arg(long)]
    pub(super) steps: bool,
    /// With --steps, take a random schedule that this number fixes
    #[arg(long, value_name = "N", requires = "steps")]
    pub(super) seed: Option<u64>,
    /// Give up after this many states, or with --steps, this many steps
    #[arg(long, value_name = "N", default_value_t = Limits::default().states)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub(super) max_states: u32,
    /// Give up at this much memory (512M, 4G)
    #[arg(long, value_name = "SIZE", default_value = "2G")]
    pub(super) max_memory: Bytes,
    /// Give up after this long (30, 1.5s, 10m, 2h)
    #[arg(long, value_name = "TIME", default_value = "5m")]
    pub(super) timeout: Seconds,
    /// Show at most this many messages of a trace
    #[arg(long, value_name = "N", default_value_t = 40)]
    pub(super) trace_length: usize,
    /// Try every interleaving of steps, not just every choice of an ALT
    #[arg(long, conflicts_with = "steps")]
    pub(super) no_reduction: bool,
    #[command(flatten)]
    pub(super) source: Source,
}

#[derive(Debug, Args)]
pub(super) struct Fmt {
    /// Files to rewrite, folders of them, or - to format standard input to standard output
    #[arg(value_name = "PATH", default_value = "-", value_hint = ValueHint::AnyPath)]
    pub(super) paths: Vec<PathBuf>,
    /// Change nothing, list the files that are not formatted, and exit with 1 if there is one
    #[arg(long)]
    pub(super) check: bool,
    /// occam1, draft, occam2.1, toolset or kroc [default: detected]
    #[arg(long)]
    pub(super) dialect: Option<occrun_compiler::Dialect>,
}

#[derive(Debug, Args)]
pub(super) struct Lsp {
    /// Define a name for the preprocessor, unless the editor's settings give `defines`
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    pub(super) defines: Vec<String>,
    /// Look in this folder for #INCLUDE and #USE, unless they give `includeDirs`
    #[arg(short = 'I', value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(super) include_dirs: Vec<PathBuf>,
    /// occam1, draft, occam2.1, toolset or kroc [default: detected]
    #[arg(long)]
    pub(super) dialect: Option<occrun_compiler::Dialect>,
    // Many clients pass this unasked.
    #[arg(long, hide = true)]
    stdio: bool,
}

#[derive(Debug, Args)]
#[group(id = "testing")]
#[command(mut_arg("program", |arg| arg.index(1).value_name("FILE").help("An occam source file, or a folder to look for tests in")))]
pub(super) struct Test {
    #[command(flatten)]
    pub(super) target: Target,
    /// More files and folders
    #[arg(index = 2, value_name = "FILES", help_heading = None, value_hint = ValueHint::AnyPath)]
    pub(super) more: Vec<PathBuf>,
    /// Run only the tests whose names hold this text; repeat it for alternatives
    #[arg(short, long, value_name = "TEXT", help_heading = None)]
    pub(super) filter: Vec<String>,
    /// Fail a test that has not ended after this long (30, 1.5s, 10m, 2h)
    #[arg(long, value_name = "TIME", default_value = "60s", help_heading = None)]
    pub(super) timeout: Seconds,
    /// Write the results to this file, as JUnit XML
    #[arg(long, value_name = "FILE", help_heading = None, value_hint = ValueHint::FilePath)]
    pub(super) junit: Option<PathBuf>,
    /// Name the tests, and run none
    #[arg(long, help_heading = None, conflicts_with = "junit")]
    pub(super) list: bool,
}

// A program, and the cluster that it is compiled for.
#[derive(Debug, Args)]
pub(super) struct Target {
    #[command(flatten)]
    pub(super) source: Source,
    #[command(flatten)]
    pub(super) cluster: Cluster,
}

#[derive(Debug, Args)]
pub(super) struct Check {
    #[command(flatten)]
    pub(super) target: Target,
    /// Say of each innermost loop whether it runs in vectors, and if not, why
    #[arg(long)]
    pub(super) explain_loops: bool,
}

#[derive(Debug, Args)]
pub(super) struct Build {
    #[command(flatten)]
    pub(super) target: Target,
    /// The file to write [default: the program's name, with .ocb]
    #[arg(short, long, value_name = "FILE", help_heading = None)]
    pub(super) output: Option<PathBuf>,
    /// Print the bytecode as text, and write a file only if -o names one
    #[arg(long, help_heading = None)]
    pub(super) listing: bool,
}

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Compiling")]
pub(super) struct Source {
    /// An occam source file, or a file that `occrun build` wrote
    #[arg(required = true, help_heading = None, value_hint = ValueHint::FilePath)]
    pub(super) program: Option<PathBuf>,
    /// Define a name for the preprocessor
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    pub(super) defines: Vec<String>,
    /// Look in this folder for #INCLUDE and #USE
    #[arg(short = 'I', value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(super) include_dirs: Vec<PathBuf>,
    /// What a run-time error does [default: halt]
    #[arg(long, value_name = "MODE", ignore_case = true)]
    pub(super) error_mode: Option<ErrorMode>,
    /// occam1, draft, occam2.1, toolset or kroc [default: detected]
    #[arg(long, value_parser = dialect)]
    pub(super) dialect: Option<Dialect>,
    /// As #OPTION does: N turns the usage check off, and A the alias check too
    #[arg(long = "option", value_name = "LETTERS", value_parser = option_letters)]
    pub(super) options: Vec<String>,
    /// Compile without the optimiser; the results are the same
    #[arg(long)]
    pub(super) no_optimise: bool,
    /// How errors in the program are written
    #[arg(long, value_name = "FORMAT", default_value = "human")]
    pub(super) message_format: MessageFormat,
}

impl Source {
    pub(super) fn path(&self) -> &Path {
        self.program.as_deref().expect("clap requires a program")
    }
}

fn option_letters(text: &str) -> Result<String, String> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || " ,-/".contains(c);
    match text.chars().all(is_allowed) && !text.is_empty() {
        true => Ok(text.into()),
        false => Err("it takes the toolset's letters, such as A or N".into()),
    }
}

fn dialect(name: &str) -> Result<Dialect, String> {
    let named: occrun_compiler::Dialect = name.parse()?;
    let pair = DIALECTS.iter().find(|pair| pair.1 == named);
    Ok(pair.expect("every dialect is public").0)
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum ErrorMode {
    /// The whole program ends
    Halt,
    /// The failing process stops, and the others go on
    #[value(alias = "checked")]
    Stop,
    /// Checks that guard no memory are left out
    #[value(alias = "unchecked")]
    Undefined,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum MessageFormat {
    /// Source lines with marks under them
    Human,
    /// One JSON object a line
    Json,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "The cluster")]
pub(super) struct Cluster {
    /// Use this many node processes on this machine
    #[arg(short, long, value_name = "N", group = "machines")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_NODES)))]
    pub(super) nodes: Option<u32>,
    /// Use the nodes of a cluster.toml, or of an MPI hostfile
    #[arg(long, value_name = "FILE", group = "machines")]
    pub(super) hosts: Option<PathBuf>,
    /// Use every machine of this Slurm allocation
    #[arg(long, group = "machines")]
    pub(super) slurm: bool,
    /// Worker threads on each node [default: its cores]
    #[arg(long, value_name = "N")]
    pub(super) threads: Option<Threads>,
    /// The cluster key, for standing daemons
    #[arg(long, value_name = "FILE")]
    pub(super) key_file: Option<PathBuf>,
    /// How long a node or link may be silent [default: 10s]
    #[arg(long, value_name = "TIME")]
    pub(super) partition_limit: Option<PartitionLimit>,
    /// How long to wait for a node to start or answer [default: 10s for an address, otherwise 2m]
    #[arg(long, value_name = "TIME")]
    pub(super) start_timeout: Option<Seconds>,
    /// The UDP ports that nodes use for links [default: any]
    #[arg(long, value_name = "FIRST-LAST")]
    pub(super) ports: Option<PortRange>,
}

#[derive(Debug, Args)]
pub(super) struct Daemon {
    /// The UDP address for launchers
    #[arg(
        long,
        env = "OCCRUN_LISTEN",
        value_name = "ADDR",
        default_value = "[::]:7400"
    )]
    pub(super) listen: Address,
    /// The cluster key, from `occrun keygen`
    #[arg(long, env = "OCCRUN_KEY_FILE", value_name = "FILE")]
    pub(super) key_file: PathBuf,
    /// The host name or IP address at which other nodes reach this one
    #[arg(long, env = "OCCRUN_ADVERTISE", value_name = "HOST")]
    pub(super) advertise: Option<String>,
    /// The UDP ports for links; each job takes one [default: any]
    #[arg(long, env = "OCCRUN_PORTS", value_name = "FIRST-LAST")]
    pub(super) ports: Option<PortRange>,
    /// Serve /healthz, /readyz and /metrics at this TCP address
    #[arg(long, env = "OCCRUN_HTTP", value_name = "IP:PORT")]
    pub(super) http: Option<SocketAddr>,
    /// The threads of a job that asks for no number [default: the cores, within the CPU limit]
    #[arg(long, env = "OCCRUN_THREADS", value_name = "N")]
    pub(super) threads: Option<Threads>,
    /// Refuse a job when this many are running
    #[arg(long, env = "OCCRUN_MAX_JOBS", value_name = "N", default_value_t = 16)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub(super) max_jobs: u32,
    /// Refuse a job that asks for more threads than this
    #[arg(long, env = "OCCRUN_MAX_THREADS", value_name = "N")]
    pub(super) max_threads: Option<Threads>,
    /// End a job that holds more memory than this (512M, 4G)
    #[arg(long, env = "OCCRUN_MAX_MEMORY", value_name = "SIZE")]
    pub(super) max_memory: Option<Bytes>,
    /// After SIGTERM, end the jobs that are still running after this long [default: wait]
    #[arg(long, env = "OCCRUN_DRAIN_TIMEOUT", value_name = "TIME")]
    pub(super) drain_timeout: Option<Seconds>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Logs")]
pub(super) struct Logging {
    /// Log what occrun does; repeat for more
    #[arg(short, long, action = ArgAction::Count, global = true)]
    pub(super) verbose: u8,
    /// How logs are written
    #[arg(long, env = "OCCRUN_LOG_FORMAT", value_name = "FORMAT", global = true)]
    #[arg(default_value = "text")]
    pub(super) log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}
