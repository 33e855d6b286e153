//! A member as its machine's agent keeps it: its process, and all that a restart needs.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process_group};
use smrbench_runtime::Site;
use smrbench_runtime::net::{Home, Order, PROGRAM_PID_FILE, Party, ReservedPort};
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command};

use super::data_folder::DataFolder;
use super::faults::ProcessFault;
use crate::real::wire::{self, FromMachine, Process, Setup};

pub struct Member {
    setup: Setup,
    /// For each party.
    homes: Vec<Home>,
    _ports: Vec<ReservedPort>,
    /// Those that a replica has had so far, encoded.
    orders: Vec<u8>,
    /// Not yet waited for, so its id is still its own.
    process: Option<(Child, ChildStdin)>,
    /// Whether the experiment killed its latest process.
    is_killed: bool,
    is_lost: bool,
    /// Those in force, which may overlap.
    crashes: u32,
    pauses: u32,
}

impl Member {
    pub fn new(setup: Setup, data: &DataFolder) -> Result<Self> {
        let (mut homes, mut ports) = (vec![Home::default(); setup.parties.len()], Vec::new());
        if matches!(setup.parties[..], [Party::Replica(_), ..]) {
            let folder = data.for_member(&setup.label)?;
            for home in &mut homes {
                let reserved = ReservedPort::new(setup.address)
                    .with_context(|| format!("cannot listen on {}", setup.address))?;
                (home.port, home.folder) = (reserved.port, folder.clone());
                ports.push(reserved);
            }
        }
        Ok(Self {
            setup,
            homes,
            _ports: ports,
            orders: Vec::new(),
            process: None,
            is_killed: false,
            is_lost: false,
            crashes: 0,
            pauses: 0,
        })
    }

    /// Gives the new process's reports and log.
    pub async fn start(&mut self) -> Result<(ChildStdout, ChildStderr)> {
        let label = &self.setup.label;
        let mut child = Command::new(std::env::current_exe()?)
            .args(["agent", "member", label])
            // So that a signal also reaches a program that it runs.
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .with_context(|| format!("cannot start {label}"))?;
        let (Some(mut input), Some(reports), Some(log)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            bail!("{label} has no pipes");
        };
        let setup = wire::encode(&(&self.setup, &self.homes))?;
        // If it has died, its exit is reported.
        let _ = input.write_all(&[&setup[..], &self.orders].concat()).await;
        self.homes.iter_mut().for_each(|home| home.earlier_starts += 1);
        (self.process, self.is_killed) = (Some((child, input)), false);
        Ok((reports, log))
    }

    pub fn holds(&self, party: Party) -> bool {
        self.setup.parties.contains(&party)
    }

    pub fn is_replica_at(&self, site: Site) -> bool {
        matches!(self.setup.parties[..], [Party::Replica(id), ..] if id.site == site)
    }

    pub fn pid(&self) -> Option<u32> {
        self.process.as_ref()?.0.id()
    }

    /// Its process, and the program that this has started, if any.
    pub fn processes(&self) -> impl Iterator<Item = (Process, u32)> {
        let program = || std::fs::read_to_string(self.pid_file()?).ok()?.parse().ok();
        let (member, own) = (self.setup.member, self.pid());
        let pids = [(false, own), (true, own.and_then(|_| program()))].into_iter();
        pids.filter_map(move |(is_program, pid)| Some((Process { member, is_program }, pid?)))
    }

    fn pid_file(&self) -> Option<PathBuf> {
        let home = self.homes.first().filter(|home| home.folder != Path::new(""))?;
        Some(home.folder.join(PROGRAM_PID_FILE))
    }

    pub fn is_paused(&self) -> bool {
        self.pauses > 0
    }

    pub async fn order(&mut self, party: Party, order: Order) -> Result<()> {
        let frame = wire::encode(&(party, order))?;
        if let Some((_, input)) = &mut self.process {
            let _ = input.write_all(&frame).await;
        }
        if matches!(party, Party::Replica(_)) {
            self.orders.extend(frame);
        }
        Ok(())
    }

    /// Tells whether its process got a signal.
    pub fn suffer(&mut self, fault: ProcessFault) -> bool {
        match fault {
            ProcessFault::Crash => self.crashes += 1,
            ProcessFault::CrashForGood => self.is_lost = true,
            ProcessFault::Pause => self.pauses += 1,
            ProcessFault::Resume => self.pauses = self.pauses.saturating_sub(1),
            ProcessFault::Restart => self.crashes = self.crashes.saturating_sub(1),
        }
        match fault {
            ProcessFault::Crash | ProcessFault::CrashForGood => {
                self.is_killed |= self.process.is_some();
                self.signal(Signal::KILL)
            }
            ProcessFault::Pause => self.signal(Signal::STOP),
            ProcessFault::Resume => !self.is_paused() && self.signal(Signal::CONT),
            ProcessFault::Restart => false,
        }
    }

    /// Ends the faults that have an end.
    pub fn heal(&mut self) {
        if self.is_paused() {
            self.signal(Signal::CONT);
        }
        (self.crashes, self.pauses) = (0, 0);
    }

    /// Only once the killed process has gone, which frees its ports and files.
    pub fn is_due_to_restart(&self) -> bool {
        let is_held = self.is_lost || self.crashes > 0 || self.is_paused();
        self.is_killed && self.process.is_none() && !is_held
    }

    /// Waits for a process whose output has ended, and gives the news of that.
    pub async fn bury(&mut self) -> Result<Option<FromMachine>> {
        let Some((mut child, _)) = self.process.take() else { return Ok(None) };
        let _ = self.pid_file().map(std::fs::remove_file);
        let (member, status) = (self.setup.member, child.wait().await?.to_string());
        Ok(Some(FromMachine::Exited { member, status, crashed: self.is_killed }))
    }

    /// Tells whether it had a process to get it.
    pub fn signal(&self, signal: Signal) -> bool {
        let group = self.pid().and_then(|id| Pid::from_raw(id as i32));
        group.is_some_and(|group| kill_process_group(group, signal).is_ok())
    }
}
