//! The unit is checked, and its command run, but not under systemd itself.

use occrun_e2e::{binary, program, repository};

use crate::network::Network;

#[test]
#[ignore = "needs systemd-analyze"]
fn the_unit_is_valid_and_its_command_serves_a_job() {
    let network = Network::new(1);
    let unit = std::fs::read_to_string(repository("deploy/systemd/occrun.service")).unwrap();
    let unit = unit.replace("/usr/local/bin/occrun", binary());
    let file = network.folder.write("occrun.service", &unit);
    let check = program("systemd-analyze", ["verify", "--man=no"])
        .arg(file)
        .run()
        .fails(0, &[]);
    assert!(!check.stderr.contains("occrun.service"), "{}", check.stderr);

    let start = unit
        .lines()
        .find_map(|line| line.strip_prefix("ExecStart="))
        .unwrap();
    let daemon = network
        .on(1, start.replace("${CREDENTIALS_DIRECTORY}", ".").split(' '))
        .start();
    daemon.stderr.wait_for("listening on");
    network.describe(&["address = '10.77.0.1'"]);
    network.runs("farm");
}
