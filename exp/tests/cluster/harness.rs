//! Runs the real binary in a folder of its own, and finds the processes that it starts.

use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::measurement::{Check, Measurement};

pub const BINARY: &str = env!("CARGO_BIN_EXE_smrbench");
/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(120);
/// Every process of a test inherits this variable, with the test's folder as its value.
pub const MARK: &str = "SMRBENCH_TEST";

pub struct Sandbox {
    folder: tempfile::TempDir,
    pub environment: Vec<(&'static str, OsString)>,
}

pub struct Running<'a> {
    sandbox: &'a Sandbox,
    child: Child,
}

pub struct Ended {
    pub code: Option<i32>,
    /// Standard output, then standard error.
    pub said: String,
    pub runs: Vec<RunResult>,
}

pub fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

impl Sandbox {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let temporary = folder.path().join("tmp");
        fs::create_dir(&temporary).unwrap();
        Self {
            environment: vec![(MARK, folder.path().into()), ("TMPDIR", temporary.into())],
            folder,
        }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn start_with(&self, arguments: &[&str]) -> Running<'_> {
        self.start_command(Command::new(BINARY).args(arguments))
    }

    pub fn start_command(&self, command: &mut Command) -> Running<'_> {
        let child = command
            .current_dir(self.folder.path())
            // Nothing of the user's, such as AWS credentials, may reach a test.
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .env("HOME", self.folder.path())
            .envs(self.environment.iter().cloned())
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(File::create(self.path("stdout")).unwrap())
            .stderr(File::create(self.path("stderr")).unwrap())
            .spawn();
        Running { sandbox: self, child: child.unwrap() }
    }

    /// Starts `experiment` afresh, with its results in `out`.
    pub fn start(&self, experiment: &str) -> Running<'_> {
        let _ = fs::remove_dir_all(self.path("out"));
        fs::write(self.path("test.toml"), experiment).unwrap();
        self.start_with(&["run", "test.toml", "--out", "out", "--yes"])
    }

    /// This test's live processes that have `word` in their command line.
    pub fn processes(&self, word: &str) -> Vec<Pid> {
        let mark = format!("{MARK}={}\0", self.folder.path().display());
        let holds = |pid: &Pid, file, text: &str| {
            let bytes = fs::read(format!("/proc/{}/{file}", pid.as_raw_nonzero()));
            String::from_utf8_lossy(&bytes.unwrap_or_default()).contains(text)
        };
        let names = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.file_name());
        let pids = names.filter_map(|name| Pid::from_raw(name.to_str()?.parse().ok()?));
        // A real program gets none of the environment, and works in its data folder.
        let works_here = |pid: &Pid| {
            let folder = fs::read_link(format!("/proc/{}/cwd", pid.as_raw_nonzero()));
            folder.is_ok_and(|folder| folder.starts_with(self.path("tmp")))
        };
        let is_ours = |pid: &Pid| holds(pid, "environ", &mark) || works_here(pid);
        pids.filter(|pid| is_ours(pid) && holds(pid, "cmdline", word)).collect()
    }

    pub fn run_folders(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path("out/runs")).into_iter().flatten().flatten();
        entries.map(|entry| entry.path()).collect()
    }
}

impl Running<'_> {
    /// Waits until the log whose name starts with `label` holds `text`.
    pub fn await_log(&mut self, label: &str, text: &str) {
        wait_for(text, || {
            let stderr = || fs::read_to_string(self.sandbox.path("stderr")).unwrap();
            assert!(self.child.try_wait().unwrap().is_none(), "it ended early: {}", stderr());
            let files = self.sandbox.run_folders().into_iter().flat_map(fs::read_dir).flatten();
            let mut logs = files
                .flatten()
                .filter(|file| file.file_name().to_string_lossy().starts_with(label));
            logs.find(|log| fs::read_to_string(log.path()).is_ok_and(|log| log.contains(text)))
        });
    }

    pub fn await_load(&mut self) {
        self.await_log("clients-0", "the load starts");
    }

    /// To the whole group, as a terminal sends it.
    pub fn press_ctrl_c(&self) {
        kill_process_group(Pid::from_child(&self.child), Signal::INT).unwrap();
    }

    pub fn hang_up(&self) {
        kill_process(Pid::from_child(&self.child), Signal::HUP).unwrap();
    }

    pub fn kill(&self) {
        kill_process(Pid::from_child(&self.child), Signal::KILL).unwrap();
    }

    /// Waits for the end, and holds it to leaving no process behind.
    pub fn end(mut self) -> Ended {
        let status = wait_for("smrbench to end", || self.child.try_wait().unwrap());
        wait_for("its processes to end", || self.sandbox.processes("").is_empty().then_some(()));
        let said =
            ["stdout", "stderr"].map(|name| fs::read_to_string(self.sandbox.path(name)).unwrap());
        let results = self
            .sandbox
            .run_folders()
            .into_iter()
            .flat_map(|run| fs::read(run.join("result.json")));
        let runs = results.map(|json| serde_json::from_slice(&json).unwrap()).collect();
        Ended { code: status.code(), said: said.concat(), runs }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Ended {
    /// The measurements of the `count` runs, each of which answered everything and passed the check.
    #[track_caller]
    pub fn passed(&self, count: usize) -> Vec<&Measurement> {
        assert_eq!((self.code, self.runs.len()), (Some(0), count), "{}", self.said);
        for RunResult { label, measurement, .. } in &self.runs {
            assert_eq!(measurement.check, Check::Ok, "{}", label.run);
            assert!(
                measurement.regions.iter().all(|region| region.unanswered == 0),
                "{}",
                label.run
            );
            assert!(measurement.regions.iter().any(|region| region.completed > 0), "{}", label.run);
        }
        self.runs.iter().map(|run| &run.measurement).collect()
    }

    #[track_caller]
    pub fn failed_saying(&self, phrases: &[&str]) {
        assert_eq!(self.code, Some(1), "{}", self.said);
        for phrase in phrases {
            assert!(self.said.contains(phrase), "{phrase:?} is not in:\n{}", self.said);
        }
    }
}
