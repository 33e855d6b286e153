use super::recording::{Cohort, NewSlices, Recording};
use crate::result::access::Access;
use crate::result::stretch::Stretch;
use crate::spec::{Length, RunSpec};

/// Measures one region. A latency counts by when its command was due, so that slow commands at the
/// end of a run are not left out; throughput counts by when the answer came.
pub(super) struct Recorder {
    length: Length,
    timeline_step_us: u64,
    recording: Recording,
    answers: u64,
    /// The commands in flight, and the sum of the times at which they were due.
    waiting: u64,
    due_sum_us: u64,
    /// Whether one was abandoned since the last answer, so that the gap in service goes on.
    is_unserved: bool,
    /// How many of the grid's edges have passed, and when the next does.
    edges: usize,
    next_edge_us: u64,
    /// The sum of the ages in flight at the last edge.
    edge_age_us: u64,
    /// What `new_slices` has told so far.
    told_slices: usize,
    answered_slices: usize,
}

impl Recorder {
    pub fn new(spec: &RunSpec) -> Self {
        let (length, stretches) = (spec.clients.length, Stretch::between(&spec.phases()));
        let recording = Recording { stretches, ..Recording::new(length) };
        Self {
            length,
            timeline_step_us: spec.clients.timeline_step_us(),
            answers: 0,
            waiting: 0,
            due_sum_us: 0,
            is_unserved: false,
            edges: 0,
            next_edge_us: recording.grid.edge_us(0),
            edge_age_us: 0,
            told_slices: 0,
            answered_slices: 0,
            recording,
        }
    }

    #[inline]
    pub fn load_stops_us(&self) -> u64 {
        self.recording.load_stops_us
    }

    pub fn stop_load(&mut self, now_us: u64) {
        self.recording.load_stops_us = self.recording.load_stops_us.min(now_us);
    }

    /// A client, or an open loop, has no more commands to make.
    pub fn dwindled(&mut self, now_us: u64) {
        self.recording.dwindles_us.get_or_insert(now_us);
        self.recording.done_sum_us += now_us;
    }

    /// A command starts. It was `queued` if it had to wait for an idle client.
    #[inline]
    pub fn started(&mut self, due_us: u64, now_us: u64, queued: bool) {
        self.advance(now_us);
        if self.waiting == 0 && !self.is_unserved {
            self.recording.progress_us = now_us;
        }
        self.waiting += 1;
        self.due_sum_us += due_us;
        self.offered(due_us, queued);
    }

    #[inline]
    pub fn offered(&mut self, due_us: u64, queued: bool) {
        if let Some(cohort) = self.cohort(due_us) {
            cohort.offered += 1;
            cohort.queued += u64::from(queued);
        }
        if let Some(stretch) = Stretch::at(&mut self.recording.stretches, due_us) {
            stretch.offered += 1;
        }
    }

    #[inline]
    fn cohort(&mut self, due_us: u64) -> Option<&mut Cohort> {
        self.recording.cohorts.get_mut(self.recording.grid.slice_at(due_us)?)
    }

    pub fn abandoned(&mut self, due_us: u64, now_us: u64) {
        self.advance(now_us);
        self.cohort(due_us).into_iter().for_each(|cohort| cohort.abandoned += 1);
        if let Some(stretch) = Stretch::at(&mut self.recording.stretches, due_us) {
            stretch.abandoned += 1;
            stretch.last_abandoned_us = Some(due_us..now_us);
        }
        self.waiting -= 1;
        self.due_sum_us -= due_us;
        self.recording.unanswered += 1;
        self.is_unserved = true;
    }

    pub fn retried(&mut self) {
        self.recording.retried += 1;
    }

    #[inline]
    pub fn answered(&mut self, access: Access, due_us: u64, now_us: u64, waited_us: u64) {
        self.advance(now_us);
        let (latency_us, released) =
            (now_us.saturating_sub(due_us), now_us > self.recording.load_stops_us);
        if let Some(cohort) = self.cohort(due_us) {
            cohort.latency.record(access, latency_us);
            cohort.waited_us += waited_us.min(latency_us);
            cohort.released += u64::from(released);
        }
        if let Some(flow) = self.recording.flows.get_mut(self.edges.wrapping_sub(1)) {
            flow.answers += 1;
            flow.latency_us += latency_us;
        }
        if !self.recording.stretches.is_empty() {
            self.answered_in_phases(due_us, now_us);
        }
        self.waiting -= 1;
        self.due_sum_us -= due_us;
        self.answers += 1;
        self.is_unserved = false;
        self.end_gap(now_us);

        let (step, timeline) =
            ((now_us / self.timeline_step_us) as usize, &mut self.recording.timeline);
        if timeline.len() <= step {
            timeline.resize_with(step + 1, Default::default);
        }
        let bucket = &mut timeline[step];
        bucket.commands += 1;
        bucket.sum_us += latency_us;
        bucket.max_us = bucket.max_us.max(latency_us);
    }

    fn answered_in_phases(&mut self, due_us: u64, now_us: u64) {
        let Recording { stretches, load_stops_us, .. } = &mut self.recording;
        if let Some(stretch) = Stretch::at(stretches, due_us) {
            stretch.latency.record(now_us.saturating_sub(due_us));
        }
        if let Some(stretch) = Stretch::at(stretches, now_us) {
            stretch.answers += u64::from(now_us <= *load_stops_us);
        }
    }

    #[inline]
    fn advance(&mut self, now_us: u64) {
        while now_us >= self.next_edge_us {
            self.pass_edge();
        }
    }

    #[cold]
    fn pass_edge(&mut self) {
        let age_us = (self.waiting * self.next_edge_us).saturating_sub(self.due_sum_us);
        if let Some(ended) = self.recording.flows.get_mut(self.edges.wrapping_sub(1)) {
            ended.in_flight_us = (ended.latency_us + age_us).saturating_sub(self.edge_age_us);
            (ended.waiting, ended.age_us) = (self.waiting, age_us);
        }
        self.edge_age_us = age_us;
        if self.edges == self.recording.grid.slices() && matches!(self.length, Length::Commands(_))
        {
            self.recording.widen();
            self.edges /= 2;
        }
        self.edges += 1;
        let grid = self.recording.grid;
        self.next_edge_us =
            if self.edges <= grid.slices() { grid.edge_us(self.edges) } else { u64::MAX };
    }

    #[inline]
    fn end_gap(&mut self, now_us: u64) {
        let since_us = std::mem::replace(&mut self.recording.progress_us, now_us);
        if since_us < self.length.end_us() {
            let gap_us = now_us.saturating_sub(since_us.max(self.length.warmup_us()));
            self.recording.longest_gap_us = self.recording.longest_gap_us.max(gap_us);
        }
    }

    /// `unstarted_us` is when the first command that is yet to start was or will be due.
    pub fn new_slices(&mut self, now_us: u64, unstarted_us: u64) -> NewSlices {
        if matches!(self.length, Length::Commands(_)) {
            return NewSlices::default();
        }
        self.advance(now_us);
        let (ended, Recording { grid, cohorts, flows, .. }) =
            (self.edges.saturating_sub(1), &self.recording);
        let is_answered = |&slice: &usize| {
            cohorts[slice].pending() == 0 && grid.edge_us(slice + 1) <= unstarted_us
        };
        self.answered_slices += (self.answered_slices..ended).take_while(is_answered).count();
        let told = std::mem::replace(&mut self.told_slices, ended);
        NewSlices { flows: flows[told..ended].to_vec(), answered_slices: self.answered_slices }
    }

    pub fn answers(&self) -> u64 {
        self.answers
    }

    pub fn progress_us(&self) -> u64 {
        self.recording.progress_us
    }

    pub fn finish(mut self, now_us: u64) -> Recording {
        if self.waiting > 0 {
            self.advance(now_us);
            self.end_gap(now_us);
        }
        if self.next_edge_us < u64::MAX {
            self.pass_edge();
        }
        Recording { unanswered: self.recording.unanswered + self.waiting, ..self.recording }
    }
}
