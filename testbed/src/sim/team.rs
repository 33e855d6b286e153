//! The threads of one simulation, which carry out each round of orders side by side.

use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread::Scope;
use std::time::{Duration, Instant};

use super::crossing::Crossing;
use super::order::{Order, Report};

/// A round often takes less than waking a thread does.
const WAIT_AWAKE: Duration = Duration::from_millis(2);

#[derive(Clone, Copy)]
pub struct Seat {
    pub thread: usize,
    pub threads: usize,
}

impl Seat {
    /// Thread 0 also runs the controller and the check, so it comes last.
    pub fn thread_of(self, region: usize) -> usize {
        (region + 1) % self.threads
    }
}

/// What one thread is handed, and hands back.
#[derive(Default)]
pub struct Round {
    pub orders: Vec<Order>,
    /// Each with its region.
    pub reports: Vec<(usize, Report)>,
    /// By thread: the packets from it as the round begins, and those for it as it ends.
    pub crossings: Vec<Crossing>,
}

pub trait Member {
    fn play(&mut self, round: &mut Round);
}

pub struct Team<'a> {
    own: Box<dyn Member + 'a>,
    others: Vec<(Sender<Round>, Receiver<Round>)>,
    /// By thread.
    rounds: Vec<Round>,
}

impl<'a> Team<'a> {
    /// A protocol's state cannot move between threads, so each builds its own member.
    pub fn new<'scope, 'env>(
        scope: &'scope Scope<'scope, 'env>,
        own: Box<dyn Member + 'a>,
        threads: usize,
        build: impl Fn(Seat) -> Box<dyn Member + 'env> + Copy + Send + 'scope,
    ) -> Self {
        let start = |thread| {
            let ((to_thread, inbox), (outbox, from_thread)) = (channel(), channel());
            scope.spawn(move || {
                let mut member = build(Seat { thread, threads });
                while let Some(mut round) = receive(&inbox) {
                    member.play(&mut round);
                    let _ = outbox.send(round);
                }
            });
            (to_thread, from_thread)
        };
        let round = |_| Round { crossings: vec![Crossing::default(); threads], ..Round::default() };
        let (others, rounds) = ((1..threads).map(start), (0..threads).map(round));
        Self { own, others: others.collect(), rounds: rounds.collect() }
    }

    /// For the next round.
    pub fn order(&mut self, order: Order) {
        self.rounds[1..].iter_mut().for_each(|round| round.orders.push(order.clone()));
        self.rounds[0].orders.push(order);
    }

    /// Fills `reports` by region, and so alike on any number of threads.
    pub fn play(&mut self, reports: &mut Vec<(usize, Report)>, meanwhile: impl FnOnce()) {
        for ((to_thread, _), round) in self.others.iter().zip(&mut self.rounds[1..]) {
            let _ = to_thread.send(std::mem::take(round));
        }
        meanwhile();
        self.own.play(&mut self.rounds[0]);
        for ((_, from_thread), round) in self.others.iter().zip(&mut self.rounds[1..]) {
            *round = receive(from_thread).expect("a thread of the simulation has panicked");
        }
        for later in 0..self.rounds.len() {
            let (earlier, rest) = self.rounds.split_at_mut(later);
            for (round, theirs) in earlier.iter_mut().zip(&mut rest[0].crossings) {
                std::mem::swap(&mut round.crossings[later], theirs);
            }
            reports.append(&mut rest[0].reports);
        }
        reports.sort_by_key(|&(region, _)| region);
    }
}

fn receive(inbox: &Receiver<Round>) -> Option<Round> {
    let began = Instant::now();
    loop {
        match inbox.try_recv() {
            Err(TryRecvError::Empty) if began.elapsed() < WAIT_AWAKE => std::thread::yield_now(),
            Err(TryRecvError::Empty) => return inbox.recv().ok(),
            received => return received.ok(),
        }
    }
}
