//! What a machine agent tells the controller.

use std::io::{Write, stdout};
use std::sync::mpsc;

use tokio::io::BufReader;
use tokio::process::{ChildStderr, ChildStdout};

use crate::real::wire::{self, FromMachine, GREETING};

/// A thread writes the frames, so that a dead network blocks nothing else.
#[derive(Clone)]
pub struct Output(mpsc::Sender<Vec<u8>>);

impl Output {
    pub fn start() -> Self {
        let (output, frames) = mpsc::channel();
        std::thread::spawn(move || {
            // It must stand whole in the binary, to be found there.
            let mut frames = [std::hint::black_box(GREETING).into()].into_iter().chain(frames);
            frames.try_for_each(|frame: Vec<u8>| stdout().write_all(&frame).and(stdout().flush()))
        });
        Self(output)
    }

    pub fn send(&self, message: &FromMachine) {
        match wire::encode(message) {
            Ok(frame) => drop(self.0.send(frame)),
            Err(error) => tracing::error!("cannot report: {error}"),
        }
    }

    /// Passes on a member's reports and log, until both have ended.
    pub async fn relay(&self, member: usize, reports: ChildStdout, log: ChildStderr) {
        let relay_reports = async {
            // Dropped at the end, so a member that wrote something else fails at its next report.
            let mut reports = BufReader::new(reports);
            loop {
                match wire::read_frame(&mut reports, || {}).await {
                    Ok(frame) => drop(self.0.send(frame)),
                    Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => break,
                    Err(_) => {
                        let line = "a protocol must print to standard error only\n".into();
                        break self.send(&FromMachine::Log { member, line });
                    }
                }
            }
        };
        let relay_log = async {
            let mut log = BufReader::new(log);
            while let Some(line) = wire::read_line(&mut log).await {
                self.send(&FromMachine::Log { member, line });
            }
        };
        tokio::join!(relay_reports, relay_log);
    }
}
