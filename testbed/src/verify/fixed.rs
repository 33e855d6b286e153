//! Settings that hold in every seed, in place of those that it draws.

use std::collections::BTreeMap;

use smrbench_runtime::{Description, OptionValue};

use super::plan::Plan;
use super::restarts;

const QUORUMS: &str = "quorums";
const DISK: &str = "disk";

#[derive(Clone, Debug, Default)]
pub struct Fixed {
    options: BTreeMap<String, OptionValue>,
    measures_quorums: Option<bool>,
    has_disk: Option<bool>,
    /// As the command line gives them.
    pub(super) flags: String,
}

impl Fixed {
    /// Each of `settings` is `NAME=VALUE`, for `quorums`, `disk` or an option of the protocol.
    pub fn parse(settings: &[String], protocol: &Description) -> Result<Self, String> {
        let mut fixed = Self::default();
        for setting in settings {
            fixed.flags += &format!(" --set {setting}");
            let (name, text) = setting.split_once('=').unwrap_or((setting, ""));
            match (protocol.options.iter().find(|option| option.name == name), name, text) {
                (Some(option), ..) => {
                    let value = option.parse(text)?;
                    if option.without_recovery == Some(value)
                        || (option.breaks_linearizability && value != option.default)
                    {
                        return Err(format!("`{setting}` gives up what `verify` checks"));
                    }
                    fixed.options.insert(name.into(), value);
                }
                (None, QUORUMS, "planned" | "measured") => {
                    fixed.measures_quorums = Some(text == "measured");
                }
                (None, QUORUMS, _) => return Err(format!("`{setting}` needs planned or measured")),
                (None, DISK, "true") if !protocol.restarts => {
                    return Err(format!("{} cannot run with a disk", protocol.title));
                }
                (None, DISK, "true" | "false") => fixed.has_disk = Some(text == "true"),
                (None, DISK, _) => return Err(format!("`{setting}` needs true or false")),
                (None, ..) => {
                    let names =
                        protocol.options.iter().map(|option| option.name).chain([QUORUMS, DISK]);
                    let (title, names) = (protocol.title, names.collect::<Vec<_>>().join(", "));
                    return Err(format!("{title} has no option `{name}`; `--set` takes {names}"));
                }
            }
        }
        Ok(fixed)
    }

    /// Every seed has disks and restarts.
    pub fn with_disk() -> Self {
        Self { has_disk: Some(true), flags: format!(" --set {DISK}=true"), ..Self::default() }
    }

    pub(super) fn applied_to(&self, protocol: &Description, mut plan: Plan) -> Plan {
        restarts::sometimes(&mut plan, protocol, self.has_disk);
        plan.spec.protocol.options.extend(self.options.clone());
        let measures = &mut plan.spec.topology.measures_quorums;
        *measures = self.measures_quorums.unwrap_or(*measures);
        plan
    }
}

#[cfg(test)]
mod tests {
    use smrbench_runtime::OptionSpec;

    use super::super::draw;
    use super::*;

    #[test]
    fn a_setting_holds_in_every_seed_or_is_refused_for_its_cause() {
        let protocol = Description::new("any", "Any", "")
            .with_option(OptionSpec::choice("queue", &["off", "all"], ""))
            .with_option(OptionSpec::flag("recovery", true, "").giving_up_recovery_when(false));
        let parse = |text: &str| Fixed::parse(&[text.into(), "quorums=measured".into()], &protocol);
        for seed in 0..50 {
            let spec =
                parse("queue=all").unwrap().applied_to(&protocol, draw::plan(&protocol, seed)).spec;
            assert_eq!(spec.protocol.options["queue"], OptionValue::choice("all"));
            assert!(spec.topology.measures_quorums);
        }
        for (setting, cause) in [
            ("queue=some", "one of off, all"),
            ("recovery=false", "gives up"),
            ("quorums", "planned or measured"),
            ("wait=true", "takes queue, recovery, quorums, disk"),
            ("disk=true", "cannot run with a disk"),
        ] {
            assert!(parse(setting).unwrap_err().contains(cause), "{setting}");
        }
    }
}
