//! Which processes the others have given up.
//!
//! One that stays silent is *fenced*: only heartbeats go to it, and nothing is taken from it. It is
//! *excluded* from garbage collection once every unfenced process has fenced it. Without that last
//! step, an answer computed from collected state could reach it through a third replica.
//!
//! When it learns that it is fenced it stops, unless it can take another replica's state. Then it
//! is *returning*: the others wait for it again, and once all have said so it asks for that state.

use serde::{Deserialize, Serialize};

use crate::{Config, ProcessId, Shard, SiteSet};

/// Counts a process's steps from member to fenced to returning, and to member again. So of two
/// opinions the higher is the newer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Standing(pub(super) u16);

impl Standing {
    pub fn is_fenced(self) -> bool {
        self.0 % 3 == 1
    }

    fn is_returning(self) -> bool {
        self.0 % 3 == 2
    }

    fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// The first from here on that is fenced.
    fn fenced(self) -> Self {
        Self(self.0.saturating_add((4 - self.0 % 3) % 3))
    }
}

/// By process, up to the last that has ever been fenced.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standings(Vec<Standing>);

impl Standings {
    pub fn of(&self, index: usize) -> Standing {
        self.0.get(index).copied().unwrap_or_default()
    }

    /// Tells whether that is news.
    fn raise(&mut self, index: usize, standing: Standing) -> bool {
        let is_news = standing > self.of(index);
        if is_news {
            self.0.resize(self.0.len().max(index + 1), Standing::default());
            self.0[index] = standing;
        }
        is_news
    }
}

#[derive(Clone, Debug)]
pub(super) struct Membership {
    id: ProcessId,
    replicas: usize,
    f: usize,
    pub may_return: bool,
    standings: Standings,
    /// By process, what its heartbeats have said.
    told: Vec<Standings>,
    /// These three are by shard, and leave this process out. At most `f` in a shard are fenced.
    pub fenced: Box<[SiteSet]>,
    pub returning: Box<[SiteSet]>,
    pub excluded: Box<[SiteSet]>,
    /// Whether this process is neither fenced nor returning.
    pub is_member: bool,
}

impl Membership {
    pub fn new(config: &Config) -> Self {
        let nobody: Box<[SiteSet]> = vec![SiteSet::EMPTY; config.shards].into();
        Self {
            id: config.id,
            replicas: config.replicas,
            f: config.f,
            may_return: false,
            standings: Standings::default(),
            told: vec![Standings::default(); config.replicas * config.shards],
            fenced: nobody.clone(),
            returning: nobody.clone(),
            excluded: nobody,
            is_member: true,
        }
    }

    /// After a restart. A returning process has not kept its protocol's `excluded` up to date.
    pub fn resume(&mut self, standings: &Standings, excluded: &[SiteSet]) {
        for process in self.all() {
            self.raise(process, standings.of(process.index(self.replicas)));
        }
        if self.is_member {
            self.excluded = excluded.into();
        }
    }

    fn all(&self) -> impl Iterator<Item = ProcessId> + Clone + use<> {
        let replicas = self.replicas;
        (0..self.told.len()).map(move |index| ProcessId::from_index(index, replicas))
    }

    pub fn others(&self) -> impl Iterator<Item = ProcessId> + Clone + use<> {
        let me = self.id;
        self.all().filter(move |&process| process != me)
    }

    pub fn standings(&self) -> &Standings {
        &self.standings
    }

    pub fn standing(&self, process: ProcessId) -> Standing {
        self.standings.of(process.index(self.replicas))
    }

    #[inline]
    pub fn is_fenced(&self, process: ProcessId) -> bool {
        self.fenced[usize::from(process.shard)].contains(process.site)
    }

    /// The other replicas of `shard` that are fenced or returning.
    pub fn absent(&self, shard: Shard) -> SiteSet {
        self.fenced[usize::from(shard)] | self.returning[usize::from(shard)]
    }

    fn raise(&mut self, process: ProcessId, standing: Standing) {
        if !self.standings.raise(process.index(self.replicas), standing) {
            return;
        }
        if process == self.id {
            self.is_member = !standing.is_fenced() && !standing.is_returning();
            return;
        }
        for (sets, belongs) in [
            (&mut self.fenced, standing.is_fenced()),
            (&mut self.returning, standing.is_returning()),
            (&mut self.excluded, false),
        ] {
            let set = &mut sets[usize::from(process.shard)];
            *set = if belongs { set.with(process.site) } else { set.without(process.site) };
        }
    }

    /// Unless `f` others of its shard are absent: some replica must be left to give its state.
    pub fn fence(&mut self, process: ProcessId) {
        let is_out_too = !self.is_member && process.shard == self.id.shard;
        if self.absent(process.shard).without(process.site).len() + usize::from(is_out_too) < self.f
        {
            self.raise(process, self.standing(process).fenced());
        }
    }

    /// A fenced process is heard again once it says that it is returning.
    pub fn readmit(&mut self, from: ProcessId, theirs: &Standings) {
        let own_word = theirs.of(from.index(self.replicas));
        if !own_word.is_fenced() {
            self.raise(from, own_word);
        }
    }

    /// Takes in what an unfenced process holds.
    pub fn adopt(&mut self, from: ProcessId, theirs: &Standings) {
        if theirs.0.is_empty() {
            return;
        }
        let of_me = theirs.of(self.id.index(self.replicas));
        if of_me > self.standing(self.id) {
            self.raise(self.id, of_me.fenced());
            if !self.may_return {
                return;
            }
            self.raise(self.id, of_me.fenced().next());
        }
        let mut newly_fenced = vec![SiteSet::EMPTY; self.fenced.len()];
        for (index, process) in self.all().enumerate() {
            let standing = theirs.of(index);
            self.told[from.index(self.replicas)].raise(index, standing);
            if !standing.is_fenced() {
                self.raise(process, standing);
            } else if standing > self.standing(process) {
                newly_fenced[usize::from(process.shard)].insert(process.site);
            }
        }
        for (shard, sites) in (0..).zip(newly_fenced) {
            if (self.fenced[usize::from(shard)] | sites).len() <= self.f {
                for process in sites.iter().map(|site| ProcessId::new(shard, site)) {
                    self.raise(process, theirs.of(process.index(self.replicas)));
                }
            }
        }
    }

    /// Whether every unfenced process holds of `subject` what this one does.
    fn all_agree_on(&self, subject: ProcessId) -> bool {
        let (index, standing) = (subject.index(self.replicas), self.standing(subject));
        let mut unfenced = self.others().filter(|&process| !self.is_fenced(process));
        unfenced.all(|process| self.told[process.index(self.replicas)].of(index) == standing)
    }

    /// All at once: one fenced process that some replica still talks to could relay to another.
    pub fn exclude_those_fenced_by_all(&mut self) {
        let mut fenced = self.others().filter(|&process| self.is_fenced(process));
        if self.fenced != self.excluded && fenced.all(|process| self.all_agree_on(process)) {
            self.excluded.copy_from_slice(&self.fenced);
        }
    }

    /// The replicas whose state this returning one may take. There is none while any process may
    /// still collect without it.
    pub fn donors(&self) -> SiteSet {
        let shard = self.id.shard;
        let is_doubted = |site: &u8| {
            let process = ProcessId::new(shard, *site);
            let index = process.index(self.replicas);
            self.told.iter().any(|told| told.of(index) > self.standing(process))
        };
        let present = SiteSet::first(self.replicas).without(self.id.site) - self.absent(shard);
        match self.fenced == self.excluded && self.all_agree_on(self.id) {
            true => present.iter().filter(|site| !is_doubted(site)).collect(),
            false => SiteSet::EMPTY,
        }
    }

    pub fn end_return(&mut self) {
        self.raise(self.id, self.standing(self.id).next());
    }
}
