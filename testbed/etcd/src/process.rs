//! The process of a member. It is in its gateway's process group, so a crash or a pause of the
//! experiment strikes both.

use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use smrbench_runtime::Site;
use smrbench_runtime::net::PROGRAM_PID_FILE;
use smrbench_runtime::result::transport::ProgramStart;
use smrbench_runtime::spec::RunSpec;

use crate::system::System;

/// Dropping it ends the process.
pub struct Process {
    child: Child,
    pub start: ProgramStart,
}

impl Process {
    /// Also makes `folder` this process's working directory, since the whole path of a socket there
    /// could be longer than a socket's may be.
    pub fn start<S: System>(spec: &RunSpec, site: Site, folder: &Path) -> Result<Self, String> {
        let (name, binary) =
            (&spec.protocol.name, spec.protocol.binary.clone().unwrap_or_default());
        let cannot_start = |error: std::io::Error| match error.kind() {
            ErrorKind::NotFound => format!(
                "`{binary}` was not found on this machine; {}, or give its path as `binary` under \
                 [{name}]",
                S::HOW_TO_INSTALL
            ),
            _ => format!("cannot start `{binary}`: {error}"),
        };
        let path = match binary.contains('/') {
            true => std::path::absolute(&binary).map_err(cannot_start)?,
            false => binary.as_str().into(),
        };
        let in_folder = |error| format!("cannot use {}: {error}", folder.display());
        std::env::set_current_dir(folder).and_then(|()| remove_sockets()).map_err(in_folder)?;

        let said = command::<S>(&path).arg("--version").output().map_err(cannot_start)?.stdout;
        let version = String::from_utf8_lossy(&said).lines().next().unwrap_or_default().to_string();
        let arguments = S::arguments(spec, site);
        tracing::info!("{version}: {binary} {}", arguments.join(" "));
        let child = command::<S>(&path).args(&arguments).stdout(Stdio::null()).spawn();
        let start = ProgramStart { site, version, arguments };
        let process = Self { child: child.map_err(cannot_start)?, start };
        std::fs::write(PROGRAM_PID_FILE, process.child.id().to_string()).map_err(in_folder)?;
        Ok(process)
    }

    pub fn check_alive(&mut self) -> Result<(), String> {
        match self.child.try_wait() {
            Ok(Some(status)) => Err(format!("the program ended by itself ({status})")),
            _ => Ok(()),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A crash leaves them behind, and nothing can listen there until they are gone.
fn remove_sockets() -> std::io::Result<()> {
    let entries = std::fs::read_dir(".")?.flatten();
    let mut sockets = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_socket()));
    sockets.try_for_each(|socket| std::fs::remove_file(socket.path()))
}

/// The user's variables could set flags that no result records, or send it to a web proxy.
fn command<S: System>(binary: &Path) -> Command {
    let mut command = Command::new(binary);
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command.envs(S::environment().iter().copied()).stdin(Stdio::null());
    #[cfg(target_os = "linux")]
    end_with_this_thread(&mut command);
    command
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "only the child itself can ask to die with its parent")]
fn end_with_this_thread(command: &mut Command) {
    use std::os::unix::process::CommandExt;

    use rustix::process::{Signal, set_parent_process_death_signal};

    // SAFETY: it makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?)) };
}
