//! Reaches hosts with the system's `ssh`. Every remote command is in this file, and is fixed text
//! but for the binary's hash and size, so no name or path of the user's meets a remote shell.

use std::ffi::OsString;
use std::fs::File;
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures::StreamExt;
use sha2::{Digest, Sha256};
use tokio::process::Command;

use super::cluster::Candidate;

const OPTIONS: [&str; 7] = [
    // Many run at once, and away from the terminal, so none can ask a question.
    "BatchMode=yes",
    "ConnectTimeout=15",
    "ServerAliveInterval=5",
    "ServerAliveCountMax=4",
    // A master would outlive the run. One that the user has open is still used.
    "ControlMaster=no",
    "ClearAllForwardings=yes",
    "RemoteCommand=none",
];
const CHECK_TIME: Duration = Duration::from_secs(60);
const COPY_TIME: Duration = Duration::from_secs(30 * 60);
/// Below the number of logins at once at which a jump host's `sshd` starts to refuse.
pub const LOGINS_AT_ONCE: usize = 8;
/// Tells the answer from what a login script prints.
const MARK: &str = "smrbench-host:";

#[derive(Clone, Debug)]
pub struct Login {
    pub destination: String,
    /// Further arguments for `ssh`.
    pub options: Vec<OsString>,
}

/// The running program, which hosts keep under its hash.
#[derive(Clone, Debug)]
pub struct Binary {
    path: PathBuf,
    hash: String,
    bytes: u64,
}

impl Binary {
    pub fn running() -> Result<Self> {
        let path = std::env::current_exe().context("cannot find this program")?;
        let mut hasher = Sha256::new();
        let bytes = File::open(&path).and_then(|mut file| std::io::copy(&mut file, &mut hasher));
        let bytes = bytes.with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { hash: format!("{:.32x}", hasher.finalize()), bytes, path })
    }

    fn remote_folder(&self) -> String {
        format!("\"$HOME\"/.cache/smrbench/{}", self.hash)
    }
}

impl Login {
    /// `script` has no single quote, so that any login shell hands it to `sh` as it is.
    fn command(&self, flags: &[&str], script: &str) -> Command {
        let mut command = Command::new("ssh");
        command.arg("-T").args(flags).args(&self.options);
        command.args(OPTIONS.iter().flat_map(|option| ["-o", option]));
        command.args(["--", &self.destination, &format!("exec sh -c '{script}'")]);
        command.kill_on_drop(true);
        command
    }

    pub fn agent(&self, binary: &Binary) -> Command {
        self.command(&[], &format!("exec {}/smrbench agent machine", binary.remote_folder()))
    }

    /// Whether the host lets us in.
    #[cfg(feature = "cloud")]
    pub async fn knock(&self) -> Result<()> {
        output(self.command(&[], "true"), Stdio::null(), CHECK_TIME).await.map(drop)
    }

    /// Fails unless the host is of this machine's kind, and tells whether it has the binary.
    async fn inspect(&self, binary: &Binary) -> Result<bool> {
        let folder = binary.remote_folder();
        let script = format!("echo {MARK} $(uname -sm) $(test -x {folder}/smrbench && echo has)");
        let said = output(self.command(&[], &script), Stdio::null(), CHECK_TIME).await?;
        judge(&said, std::env::consts::OS, std::env::consts::ARCH)
    }

    /// A copy that was cut short never takes the binary's place.
    async fn copy(&self, binary: &Binary) -> Result<()> {
        let (folder, bytes) = (binary.remote_folder(), binary.bytes);
        let script = format!(
            "mkdir -p {folder} && cd {folder} && part=$(mktemp part.XXXXXX) && cat > $part && \
             test $(wc -c < $part) -eq {bytes} && chmod 755 $part && mv -f $part smrbench \
             || {{ rm -f \"$part\"; exit 1; }}"
        );
        let file = File::open(&binary.path)?;
        let copied = output(self.command(&["-C"], &script), file.into(), COPY_TIME).await;
        copied.map(drop).context("cannot copy the binary to ~/.cache/smrbench")
    }
}

/// Checks all hosts before it changes any, and names every one that fails.
pub async fn install(hosts: &[Candidate], binary: &Binary) -> Result<()> {
    let has = on_each(hosts.iter(), async |login| login.inspect(binary).await).await?;
    let lacking: Vec<_> =
        hosts.iter().zip(has).filter(|(_, has)| !has).map(|(host, _)| host).collect();
    if !lacking.is_empty() {
        tracing::info!(
            "copying {} MB to {} hosts",
            binary.bytes.div_ceil(1_000_000),
            lacking.len()
        );
    }
    on_each(lacking.into_iter(), async |login| login.copy(binary).await).await.map(drop)
}

async fn on_each<T>(
    hosts: impl Iterator<Item = &Candidate>,
    work: impl AsyncFn(&Login) -> Result<T>,
) -> Result<Vec<T>> {
    let named = async |host: &Candidate| {
        work(&host.login).await.map_err(|error| format!("{}: {error:#}", host.name))
    };
    let results: Vec<_> =
        futures::stream::iter(hosts).map(named).buffered(LOGINS_AT_ONCE).collect().await;
    let failures: Vec<&str> =
        results.iter().filter_map(|result| Some(result.as_ref().err()?.as_str())).collect();
    if !failures.is_empty() {
        bail!("not every host can be used:\n  {}", failures.join("\n  "));
    }
    Ok(results.into_iter().flatten().collect())
}

async fn output(mut command: Command, input: Stdio, limit: Duration) -> Result<String> {
    let output = tokio::time::timeout(limit, command.stdin(input).output()).await;
    let output = output.with_context(|| format!("no answer in {} s", limit.as_secs()))?;
    let output = output.context("cannot run `ssh`")?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        let lines: Vec<&str> = complaint.lines().map(str::trim).collect();
        bail!("{} ({})", lines[lines.len().saturating_sub(3)..].join("; "), output.status);
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn judge(said: &str, our_os: &str, our_arch: &str) -> Result<bool> {
    let (_, answer) = said.rsplit_once(MARK).context("its shell did not run the check")?;
    let words: Vec<&str> = answer.lines().next().unwrap_or("").split_whitespace().collect();
    let [os, arch, rest @ ..] = &words[..] else { bail!("`uname` does not work there") };
    let os = if *os == "Darwin" { "macos".into() } else { os.to_lowercase() };
    let arch = match *arch {
        "amd64" => "x86_64",
        "arm64" => "aarch64",
        other => other,
    };
    if (os.as_str(), arch) != (our_os, our_arch) {
        bail!("it is {os} on {arch}, and this binary is for {our_os} on {our_arch}");
    }
    Ok(rest == ["has"])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_of_another_kind_is_refused() {
        let judged = |said| judge(said, "linux", "x86_64").map_err(|error| error.to_string());
        assert_eq!(judged("Welcome!\nsmrbench-host: Linux x86_64 has\nBye\n"), Ok(true));
        assert_eq!(judged("smrbench-host: Linux x86_64\n"), Ok(false));
        assert!(judged("smrbench-host: Linux arm64\n").unwrap_err().contains("linux on aarch64"));
        assert!(judged("This account is not available.\n").is_err());
    }
}
