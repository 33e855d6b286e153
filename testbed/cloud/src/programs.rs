//! Puts the real programs that a sweep runs on its machines.

use smrbench_runtime::spec::RunSpec;

/// Each binary, with the package of Debian and Ubuntu that has it.
const PACKAGES: [(&str, &str); 1] = [("etcd", "etcd-server")];

/// `None` if there is nothing to do. A binary that is given by its path must be in the image.
pub fn script(runs: &[RunSpec]) -> Option<String> {
    let is_used =
        |binary: &str| runs.iter().any(|run| run.protocol.binary.as_deref() == Some(binary));
    // It is unpacked and not installed, which would start its service.
    let unpack = |(binary, package): (&str, &str)| {
        format!(
            "command -v {binary} > /dev/null || {{ test $(id -u) = 0 || sudo=\"sudo -n\"; \
             cloud-init status --wait > /dev/null; cd $(mktemp -d) && $sudo apt-get -qq update && \
             apt-get -qq download {package} && dpkg -x {package}_*.deb . && \
             $sudo install usr/bin/{binary} /usr/local/bin/; }}"
        )
    };
    let used = PACKAGES.into_iter().filter(|(binary, _)| is_used(binary));
    used.map(unpack).reduce(|all, next| format!("{all} && {{ {next}; }}"))
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    /// The script finds nothing on its `PATH` but these.
    const STAND_INS: &str = r#"mkdir bin
        for tool in apt-get dpkg install cloud-init; do
            printf '#!/bin/sh\necho %s "$@"\n' $tool > bin/$tool
        done
        printf '#!/bin/sh\necho 0\n' > bin/id && printf '#!/bin/sh\necho .\n' > bin/mktemp
        chmod +x bin/*"#;

    #[test]
    fn etcd_is_unpacked_only_where_it_is_wanted_and_missing() {
        let mut spec = RunSpec::new("etcd", 1);
        for binary in [None, Some("/opt/etcd".into())] {
            spec.protocol.binary = binary;
            assert_eq!(script(std::slice::from_ref(&spec)), None);
        }
        spec.protocol.binary = Some("etcd".into());
        let (root, unpack) = (tempfile::tempdir().unwrap(), script(&[spec]).unwrap());
        let calls = |set_up: &str| {
            let text = format!("{set_up}\nPATH=$PWD/bin\n{unpack}");
            let output = Command::new("/bin/sh").args(["-c", &text]).current_dir(&root).output();
            String::from_utf8(output.unwrap().stdout).unwrap()
        };
        let expected = "apt-get -qq update\napt-get -qq download etcd-server\n\
                        dpkg -x etcd-server_*.deb .\ninstall usr/bin/etcd /usr/local/bin/\n";
        assert_eq!(calls(STAND_INS), expected);
        assert_eq!(calls("cp bin/id bin/etcd"), "");
    }
}
