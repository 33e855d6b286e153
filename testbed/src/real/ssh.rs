//! Reaches hosts with the system's `ssh`. Every remote command is in this file, and is fixed text
//! but for the binary's hash and size, so no name or path of the user's meets a remote shell.

use std::convert::Infallible;
use std::ffi::OsString;
use std::fs::File;
use std::net::IpAddr;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures::StreamExt;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use super::binary::{Binary, Glibc, Platform};

const OPTIONS: [&str; 7] = [
    // Many run at once, and away from the terminal, so none can ask a question.
    "BatchMode=yes",
    "ConnectTimeout=15",
    "ServerAliveInterval=5",
    // A run notices a lost host sooner, and waits this long only for its results.
    "ServerAliveCountMax=24",
    // A master would outlive the run. One that the user has open is still used.
    "ControlMaster=no",
    "ClearAllForwardings=yes",
    "RemoteCommand=none",
];
/// The first with `RemoteCommand`, and with the `accept-new` of cloud mode.
const OLDEST_OPENSSH: (u32, u32) = (7, 6);
const CHECK_TIME: Duration = Duration::from_secs(60);
const COPY_TIME: Duration = Duration::from_secs(30 * 60);
/// Below the number of logins at once at which a jump host's `sshd` starts to refuse.
pub const LOGINS_AT_ONCE: usize = 8;
/// Tells the answer from what a login script prints.
const MARK: &str = "smrbench-host:";
const NOEXEC: &str = "smrbench-noexec";
const ATTEMPTS: u32 = 4;
/// What `ssh` says while a server starts, or has too many logins at once.
const PASSING: [&str; 5] = [
    "Connection refused",
    "Connection reset",
    "Connection closed by",
    "timed out",
    "kex_exchange_identification",
];

/// Makes the command that starts an agent, once for each attempt.
pub type Starter = Box<dyn Fn() -> Command + Send + Sync>;

#[derive(Clone, Debug)]
pub struct Login {
    pub destination: String,
    /// Further arguments for `ssh`.
    pub options: Vec<OsString>,
}

fn remote_folder(binary: &Binary) -> String {
    format!("\"$HOME\"/.cache/smrbench/{}", binary.hash)
}

/// Logs in again, after a pause that doubles, if a connection fails in a way that may pass.
pub async fn with_retries<T, F: Future<Output = Result<T>>>(login: impl Fn() -> F) -> Result<T> {
    let passes =
        |error: &anyhow::Error| PASSING.iter().any(|sign| error.to_string().contains(sign));
    for attempt in 1..ATTEMPTS {
        match login().await {
            Err(error) if passes(&error) => tracing::debug!("logging in again after: {error}"),
            result => return result,
        }
        tokio::time::sleep(Duration::from_millis(250 << attempt)).await;
    }
    login().await
}

/// A host to be made ready.
pub struct Candidate {
    pub name: String,
    pub login: Login,
    /// Default: the address at which SSH reaches it.
    pub address: Option<IpAddr>,
}

impl Login {
    /// Fails unless this machine has an `ssh` that knows the options.
    pub async fn check_ssh() -> Result<()> {
        let output = Command::new("ssh").arg("-V").stdin(Stdio::null()).output().await;
        let output = output.context("cannot run `ssh`; install OpenSSH's client")?;
        judge_version(&String::from_utf8_lossy(&output.stderr))
    }

    /// `script` has no single quote, so that any login shell hands it to `sh` as it is.
    fn command(&self, flags: &[&str], script: &str) -> Command {
        let mut command = Command::new("ssh");
        command.arg("-T").args(flags).args(&self.options);
        command.args(OPTIONS.iter().flat_map(|option| ["-o", option]));
        command.args(["--", &self.destination, &format!("exec sh -c '{script}'")]);
        command.kill_on_drop(true);
        command
    }

    pub fn agent(&self, binary: &Binary) -> Starter {
        let script = format!("exec {}/smrbench agent machine", remote_folder(binary));
        let login = self.clone();
        Box::new(move || login.command(&[], &script))
    }

    async fn run(&self, script: &str) -> Result<String> {
        with_retries(|| output(self.command(&[], script), Stdio::null(), CHECK_TIME)).await
    }

    /// Whether the host lets us in.
    pub async fn knock(&self) -> Result<()> {
        output(self.command(&[], "true"), Stdio::null(), CHECK_TIME).await.map(drop)
    }

    /// Lets TCP's windows grow to 64 MiB, keeps them open while idle, and has each run start from
    /// the same state. Only for machines that smrbench has launched.
    pub async fn tune_tcp(&self) -> Result<()> {
        let script = "test $(id -u) = 0 || sudo=\"sudo -n\"; \
             put() { echo $2 | $sudo tee /proc/sys/net/ipv4/tcp_$1 > /dev/null; }; \
             put rmem \"4096 131072 67108864\" && put wmem \"4096 16384 67108864\" && \
             put slow_start_after_idle 0 && put no_metrics_save 1";
        self.run(script).await.map(drop)
    }

    /// Runs a script that may take minutes. Only for machines that smrbench has launched.
    pub async fn install(&self, script: &str) -> Result<()> {
        with_retries(|| output(self.command(&[], script), Stdio::null(), COPY_TIME)).await.map(drop)
    }

    /// Tells `note` each second how many bytes the host has sent since it booted. It is one login,
    /// so that a run is not disturbed.
    pub async fn watch_sent_bytes(&self, note: impl Fn(u64)) -> Result<Infallible> {
        let script = format!("while cat /proc/net/dev && echo {MARK}; do sleep 1; done");
        let watch = || async {
            let mut command = self.command(&[], &script);
            // In a group of its own, so that Ctrl-C does not look like a lost host.
            command.process_group(0).stdin(Stdio::null());
            let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
            let mut child = child.context("cannot run `ssh`")?;
            let stdout = child.stdout.take().context("`ssh` has no pipe")?;
            let (mut lines, mut total) = (BufReader::new(stdout).split(b'\n'), 0u64);
            while let Some(line) = lines.next_segment().await? {
                match &*String::from_utf8_lossy(&line) {
                    MARK => note(std::mem::take(&mut total)),
                    line => total = total.saturating_add(sent_bytes(line).unwrap_or(0)),
                }
            }
            Err(failure(&child.wait_with_output().await?))
        };
        with_retries(watch).await
    }

    /// Fails unless the binary can run on the host, and tells whether it has it.
    async fn inspect(&self, binary: &Binary) -> Result<bool> {
        let folder = remote_folder(binary);
        let script = format!(
            "echo {MARK} $(uname -sm) $(getconf GNU_LIBC_VERSION 2> /dev/null) \
             $(test -x {folder}/smrbench && echo has)"
        );
        judge(&self.run(&script).await?, &binary.platform)
    }

    /// A copy that was cut short never takes the binary's place.
    async fn copy(&self, binary: &Binary) -> Result<()> {
        let (folder, bytes) = (remote_folder(binary), binary.bytes);
        let script = format!(
            "mkdir -p {folder} && cd {folder} && part=$(mktemp part.XXXXXX) && chmod 755 $part && \
             {{ test -x $part || ! echo {NOEXEC} >&2; }} && cat > $part && \
             test $(wc -c < $part) -eq {bytes} && mv -f $part smrbench \
             || {{ rm -f \"$part\"; exit 1; }}"
        );
        let copy = || async {
            output(self.command(&["-C"], &script), File::open(&binary.path)?.into(), COPY_TIME)
                .await
        };
        match with_retries(copy).await {
            Err(error) if error.to_string().contains(NOEXEC) => bail!(
                "~/.cache/smrbench is on a file system that is mounted `noexec`, so nothing there \
                 can run; make it a link to a folder on another, such as one in /var/tmp"
            ),
            copied => copied.map(drop).context("cannot copy the binary to ~/.cache/smrbench"),
        }
    }
}

/// Checks all hosts before it changes any, and names every one that fails.
pub async fn install(hosts: &[Candidate], binary: &Binary) -> Result<()> {
    Login::check_ssh().await?;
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
        return Err(failure(&output));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn failure(output: &std::process::Output) -> anyhow::Error {
    let complaint = String::from_utf8_lossy(&output.stderr);
    let lines: Vec<&str> = complaint.lines().map(str::trim).collect();
    anyhow::anyhow!("{} ({})", lines[lines.len().saturating_sub(3)..].join("; "), output.status)
}

/// From a line of `/proc/net/dev`, unless it is the loopback's.
fn sent_bytes(line: &str) -> Option<u64> {
    const COUNTERS_OF_RECEIVING: usize = 8;
    let (_, counters) = line.split_once(':').filter(|(name, _)| name.trim() != "lo")?;
    counters.split_whitespace().nth(COUNTERS_OF_RECEIVING)?.parse().ok()
}

/// An `ssh` that does not say that it is OpenSSH is given the chance.
fn judge_version(said: &str) -> Result<()> {
    let version = || {
        let mut numbers = said.split_once("OpenSSH_")?.1.split(|c: char| !c.is_ascii_digit());
        Some((numbers.next()?.parse::<u32>().ok()?, numbers.next()?.parse::<u32>().ok()?))
    };
    if let Some((major, minor)) = version().filter(|&version| version < OLDEST_OPENSSH) {
        let (needed_major, needed_minor) = OLDEST_OPENSSH;
        bail!(
            "this machine's `ssh` is OpenSSH {major}.{minor}, and smrbench needs \
             {needed_major}.{needed_minor} or newer; put a newer one first on the PATH"
        );
    }
    Ok(())
}

fn judge(said: &str, platform: &Platform) -> Result<bool> {
    let (_, answer) = said.rsplit_once(MARK).context("its shell did not run the check")?;
    let words: Vec<&str> = answer.lines().next().unwrap_or("").split_whitespace().collect();
    let [os, arch, rest @ ..] = &words[..] else { bail!("`uname` does not work there") };
    let os = if *os == "Darwin" { "macos".into() } else { os.to_lowercase() };
    let arch = match *arch {
        "amd64" => "x86_64",
        "arm64" => "aarch64",
        other => other,
    };
    const REMEDY: &str = "build smrbench for it, and name that file as `binary`";
    if (os.as_str(), arch) != (platform.os, platform.arch) {
        let Platform { os: our_os, arch: our_arch, .. } = platform;
        bail!("it is {os} on {arch}, and the binary is for {our_os} on {our_arch}; {REMEDY}");
    }
    if let ["glibc", version, ..] = rest
        && let Some((theirs, needed)) = Glibc::parse(version).zip(platform.glibc)
        && theirs < needed
    {
        bail!("it has {theirs}, and the binary needs {needed}; {REMEDY}");
    }
    Ok(rest.last() == Some(&"has"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_of_another_kind_is_refused() {
        let platform =
            Platform { os: "linux", arch: "x86_64", glibc: Some(Glibc(2, 34)), loader: None };
        let judged = |said| judge(said, &platform).map_err(|error| error.to_string());
        assert_eq!(judged("Welcome!\nsmrbench-host: Linux x86_64 glibc 2.34 has\nBye\n"), Ok(true));
        assert_eq!(judged("smrbench-host: Linux x86_64\n"), Ok(false));
        assert!(judged("smrbench-host: Linux arm64\n").unwrap_err().contains("linux on aarch64"));
        assert!(
            judged("smrbench-host: Linux x86_64 glibc 2.9\n")
                .unwrap_err()
                .contains("has glibc 2.9")
        );
        assert!(judged("This account is not available.\n").is_err());
    }
}
