//! The controller's connections to the agents of several machines, for the length of one run.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use smrbench_runtime::net::monotonic_us;
use tokio::io::{AsyncRead, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdout, Command};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{sleep, timeout};

use super::ssh::LOGINS_AT_ONCE;
use super::wire::{self, FromMachine, GREETING, ToMachine};

const PING_US: u64 = 1_000_000;
const LOGIN_US: u64 = 60_000_000;
const LOST_AFTER_US: u64 = 15_000_000;
const POLL: Duration = Duration::from_millis(100);
const GOODBYE: Duration = Duration::from_secs(5);
const CLOCK_READINGS: usize = 16;

pub struct Fleet {
    agents: Vec<Agent>,
    events: UnboundedReceiver<(usize, Event)>,
    sender: UnboundedSender<(usize, Event)>,
    ping_us: u64,
}

struct Agent {
    name: String,
    child: Child,
    input: UnboundedSender<Vec<u8>>,
    lost_us: u64,
    /// The best reading since the last [`Fleet::read_clocks`] began, and when its ping left.
    clock: Option<ClockReading>,
    ponged_us: u64,
}

enum Event {
    /// With the time at which it came.
    Said(FromMachine, u64),
    /// With what it last wrote to standard error.
    Ended(String),
}

/// A machine's clock is the controller's plus `offset_us`, give or take `error_us`.
#[derive(Clone, Copy, Debug)]
pub struct ClockReading {
    pub offset_us: i64,
    pub error_us: u64,
}

impl Fleet {
    pub fn new() -> Self {
        let (sender, events) = unbounded_channel();
        Self { agents: Vec::new(), events, sender, ping_us: 0 }
    }

    /// Adds a machine, whose agent `command` starts. Add all before sending to any.
    pub async fn start(&mut self, name: &str, mut command: Command) -> Result<()> {
        while self.agents.iter().filter(|agent| agent.ponged_us == 0).count() >= LOGINS_AT_ONCE {
            self.next().await?;
        }
        self.ping_us = 0;
        // In a group of its own, so that Ctrl-C reaches only the controller, which ends it in order.
        command.process_group(0).kill_on_drop(true);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child =
            command.spawn().with_context(|| format!("cannot start the agent for {name}"))?;
        let (Some(mut stdin), Some(stdout), Some(stderr)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            bail!("the agent for {name} has no pipes");
        };
        let (input, mut frames) = unbounded_channel::<Vec<u8>>();
        tokio::spawn(async move {
            while let Some(frame) = frames.recv().await
                && stdin.write_all(&frame).await.is_ok()
            {}
        });
        let (machine, events) = (self.agents.len(), self.sender.clone());
        tokio::spawn(async move {
            let complaints = tokio::spawn(last_lines(stderr));
            let cause = match listen(machine, stdout, &events).await {
                Err(error) if error.kind() != std::io::ErrorKind::UnexpectedEof => {
                    error.to_string()
                }
                _ => {
                    timeout(GOODBYE, complaints).await.ok().and_then(Result::ok).unwrap_or_default()
                }
            };
            events.send((machine, Event::Ended(cause))).is_ok()
        });
        let lost_us = monotonic_us() + LOGIN_US;
        self.agents.push(Agent {
            name: name.into(),
            child,
            input,
            lost_us,
            clock: None,
            ponged_us: 0,
        });
        Ok(())
    }

    pub fn send(&self, machine: usize, message: &ToMachine) -> Result<()> {
        // If the agent has ended, `next` says so.
        let _ = self.agents[machine].input.send(wire::encode(message)?);
        Ok(())
    }

    pub fn broadcast(&self, message: &ToMachine) -> Result<()> {
        (0..self.agents.len()).try_for_each(|machine| self.send(machine, message))
    }

    /// The next message, or `None` after a moment without one. It fails when a machine is lost.
    /// Agents end unless this is called all the time.
    pub async fn next(&mut self) -> Result<Option<(usize, FromMachine)>> {
        let now_us = monotonic_us();
        if now_us >= self.ping_us {
            self.ping()?;
        }
        let event = timeout(POLL, self.events.recv()).await.ok().flatten();
        if self.events.is_empty()
            && let Some((_, agent)) = self.agents.iter().enumerate().find(|(index, agent)| {
                agent.lost_us < now_us && event.as_ref().is_none_or(|(machine, _)| machine != index)
            })
        {
            bail!("lost {}: it has stopped answering", agent.name);
        }
        let Some((machine, event)) = event else { return Ok(None) };
        let agent = &mut self.agents[machine];
        let (message, came_us) = match event {
            Event::Said(message, came_us) => (message, came_us),
            Event::Ended(cause) if cause.is_empty() => {
                bail!("lost {}: its agent ended", agent.name)
            }
            Event::Ended(cause) if agent.ponged_us == 0 => {
                bail!("smrbench does not run on {}: {cause}", agent.name)
            }
            Event::Ended(cause) => bail!("lost {}: {cause}", agent.name),
        };
        agent.lost_us = came_us + LOST_AFTER_US;
        let FromMachine::Pong { ping_us, clock_us } = message else {
            return Ok(Some((machine, message)));
        };
        let error_us = came_us.saturating_sub(ping_us).div_ceil(2);
        if agent.clock.is_none_or(|best| error_us < best.error_us) {
            let offset_us = clock_us as i64 - (ping_us + error_us) as i64;
            agent.clock = Some(ClockReading { offset_us, error_us: error_us + 1 });
        }
        agent.ponged_us = ping_us;
        Ok(None)
    }

    fn ping(&mut self) -> Result<u64> {
        let now_us = monotonic_us();
        self.ping_us = now_us + PING_US;
        self.broadcast(&ToMachine::Ping(now_us)).map(|()| now_us)
    }

    /// Reads every machine's clock afresh. Other messages go to `handle` meanwhile.
    pub async fn read_clocks(
        &mut self,
        mut handle: impl FnMut(usize, FromMachine) -> Result<()>,
    ) -> Result<Vec<ClockReading>> {
        self.agents.iter_mut().for_each(|agent| agent.clock = None);
        let mut last_us = 0;
        for _ in 0..CLOCK_READINGS {
            last_us = self.ping()?;
            sleep(Duration::from_millis(1)).await;
        }
        while self.agents.iter().any(|agent| agent.ponged_us < last_us) {
            if let Some((machine, message)) = self.next().await? {
                handle(machine, message)?;
            }
        }
        Ok(self.agents.iter().filter_map(|agent| agent.clock).collect())
    }

    /// Ends the agents' input, at which they end their members, and waits for them.
    pub async fn close(self) {
        let end = async |Agent { mut child, input, .. }| {
            drop(input);
            if timeout(GOODBYE, child.wait()).await.is_err() {
                let _ = child.kill().await;
            }
        };
        futures::future::join_all(self.agents.into_iter().map(end)).await;
    }
}

async fn listen(
    machine: usize,
    stdout: ChildStdout,
    events: &UnboundedSender<(usize, Event)>,
) -> std::io::Result<()> {
    let mut stdout = BufReader::new(stdout);
    while wire::read_line(&mut stdout).await.is_some_and(|line| !line.ends_with(GREETING)) {}
    loop {
        let message = wire::decode(&wire::read_frame(&mut stdout).await?)?;
        let _ = events.send((machine, Event::Said(message, monotonic_us())));
    }
}

async fn last_lines(input: impl AsyncRead + Unpin) -> String {
    const KEPT: usize = 4;
    let (mut input, mut lines) = (BufReader::new(input), Vec::new());
    while let Some(line) = wire::read_line(&mut input).await {
        lines.push(line.trim().to_owned());
        lines.drain(..lines.len().saturating_sub(KEPT));
    }
    lines.join("; ")
}
