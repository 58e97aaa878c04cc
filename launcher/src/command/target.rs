//! From flags to the library's source and cluster.

use std::path::Path;

use occrun_compiler::MessageFormat;
use occrun_node_daemon::job_process::this_binary_file;

use super::exit::{Failure, say};
use super::{cli, logging};
use crate::{Cluster, ClusterBuilder, Error, ErrorMode, Program, Source};

/// Nodes are started from this very binary.
pub(super) fn cluster(flags: &cli::Cluster) -> Result<Cluster, Error> {
    type Setter<T> = fn(ClusterBuilder, T) -> ClusterBuilder;
    fn with<T>(builder: ClusterBuilder, value: Option<T>, set: Setter<T>) -> ClusterBuilder {
        value.into_iter().fold(builder, set)
    }
    let mut it = Cluster::builder().read_environment(true);
    it = it.node_binary(this_binary_file().map_err(Error::System)?);
    if flags.slurm {
        it = it.slurm();
    }
    it = with(it, flags.nodes, ClusterBuilder::local_nodes);
    it = with(it, flags.hosts.clone(), ClusterBuilder::hosts_file);
    it = with(it, flags.threads.map(|n| n.0), ClusterBuilder::threads);
    it = with(it, flags.key_file.clone(), ClusterBuilder::key_file);
    it = with(
        it,
        flags.partition_limit.map(|t| t.0),
        ClusterBuilder::partition_limit,
    );
    it = with(
        it,
        flags.start_timeout.map(|t| t.0),
        ClusterBuilder::start_timeout,
    );
    with(it, flags.ports.clone().map(|p| p.0), ClusterBuilder::ports).build()
}

pub(super) fn source(flags: &cli::Source) -> Result<Source, Error> {
    source_at(flags.path(), flags)
}

/// Another file than the flags name, compiled as they say.
pub(super) fn source_at(path: &Path, flags: &cli::Source) -> Result<Source, Error> {
    let mut source = Source::read(path)?
        .optimise(!flags.no_optimise)
        .option(&flags.options.concat());
    for define in &flags.defines {
        source = match define.split_once('=') {
            Some((name, value)) => source.define(name, Some(value)),
            None => source.define(define, None),
        };
    }
    if let Some(mode) = flags.error_mode {
        source = source.error_mode(match mode {
            cli::ErrorMode::Halt => ErrorMode::Halt,
            cli::ErrorMode::Stop => ErrorMode::Stop,
            cli::ErrorMode::Undefined => ErrorMode::Undefined,
        });
    }
    if let Some(dialect) = flags.dialect {
        source = source.dialect(dialect);
    }
    Ok(flags.include_dirs.iter().fold(source, Source::include_dir))
}

pub(super) fn message_format(flags: &cli::Source) -> MessageFormat {
    match flags.message_format {
        cli::MessageFormat::Json => MessageFormat::Json,
        cli::MessageFormat::Human if logging::colour() => MessageFormat::Colour,
        cli::MessageFormat::Human => MessageFormat::Plain,
    }
}

/// Compiles for the cluster as it is described, and prints any warnings.
pub(super) fn compile(
    source: &Source,
    cluster: &Cluster,
    format: MessageFormat,
) -> Result<Program, Failure> {
    let program = source.compile(cluster);
    let program = program.map_err(|error| Failure::explain(error, format))?;
    warn(&program, format);
    Ok(program)
}

pub(super) fn warn(program: &Program, format: MessageFormat) {
    let warnings = program.warnings().iter();
    say(&warnings
        .map(|warning| warning.render(format))
        .collect::<String>());
}
