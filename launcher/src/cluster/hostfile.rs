//! MPI hostfiles: `host slots=8` as Open MPI writes them, or `host:8` as MPICH does.
//!
//! Each host is one node with a thread for each slot. A host on several lines has their sum.

use std::net::IpAddr;
use std::path::Path;

use super::text::error_at;
use super::values::{Threads, is_destination};
use super::{Kind, Member};
use crate::error::Error;

pub(super) fn parse(path: &Path, text: &str) -> Result<Vec<Member>, Error> {
    let mut members: Vec<Member> = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let words = line
            .split('#')
            .next()
            .unwrap_or_default()
            .replace('=', " = ");
        let words: Vec<&str> = words.split_whitespace().collect();
        let Some((first, options)) = words.split_first() else {
            continue;
        };
        let (host, slots) =
            parse_line(first, options).map_err(|why| error_at(path, text, index, &why))?;
        if let Some(member) = members.iter_mut().find(|member| member.name == host) {
            member.threads = Some(member.threads.unwrap_or(1) + slots.unwrap_or(1));
            continue;
        }
        let kind = if is_this_machine(host) {
            Kind::Local
        } else {
            Kind::Ssh(host.into())
        };
        members.push(Member {
            threads: slots,
            ..Member::new(host, kind)
        });
    }
    if members.is_empty() {
        return Err(Error::config(format!("{} names no host", path.display())));
    }
    Ok(members)
}

/// As with mpirun, the machine that the job is started on needs no ssh server.
fn is_this_machine(host: &str) -> bool {
    let own = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let short = own.trim().split('.').next().unwrap_or_default();
    let names = ["localhost", own.trim(), short];
    names.iter().any(|name| host.eq_ignore_ascii_case(name))
        || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

fn parse_line<'a>(first: &'a str, options: &[&str]) -> Result<(&'a str, Option<u32>), String> {
    let count = |text: &str| match text.parse() {
        Ok(Threads(count)) => Ok(Some(count)),
        Err(why) => Err(format!("bad value for `slots`: {why}")),
    };
    let (host, mut slots) = match first.split_once(':') {
        Some((host, slots)) if !slots.contains(':') => (host, count(slots)?),
        _ => (first, None),
    };
    if !is_destination(host) || host.contains(['=', ',', '"', '^']) {
        return Err(format!("`{host}` is not a host"));
    }
    for option in options.chunks(3) {
        let [key, "=", value] = *option else {
            return Err("expected a line such as `host slots=8`".into());
        };
        match key.to_ascii_lowercase().as_str() {
            "slots" | "cpu" | "count" => slots = count(value)?,
            "max_slots" | "max-slots" => slots = slots.or(count(value)?),
            _ => return Err(format!("unknown key `{key}`; a host takes `slots`")),
        }
    }
    Ok((host, slots))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_dialects_are_read() {
        let text = "# lab\na slots=8 max_slots=9\n\nme@b:4 # old\nc\nc\nlocalhost slots = 2\nd\n";
        let members = parse(Path::new("hosts"), text).unwrap();
        let found: Vec<_> = members.into_iter().map(|m| (m.kind, m.threads)).collect();
        let ssh = |host: &str, slots| (Kind::Ssh(host.into()), slots);
        let local = (Kind::Local, Some(2));
        let [a, b, c] = [ssh("a", Some(8)), ssh("me@b", Some(4)), ssh("c", Some(2))];
        assert_eq!(found, [a, b, c, local, ssh("d", None)]);
    }

    #[test]
    fn a_bad_line_is_shown() {
        for line in [
            "b slots=0",
            "b slot=1",
            "b slots",
            "-oProxyCommand=x",
            "b:x",
            "b,c",
            "b\u{200b} slots=2",
        ] {
            let error = parse(Path::new("hosts"), &format!("a\n{line}\n")).unwrap_err();
            let text = error.to_string();
            assert!(text.contains("hosts:2") && text.contains(line));
        }
    }
}
