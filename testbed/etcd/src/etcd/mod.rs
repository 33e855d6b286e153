//! etcd, through version 3 of its API.

mod grpc;
mod messages;
mod settings;

use std::io;
use std::sync::LazyLock;

use bytes::Bytes;
use http::Uri;
use prost::Message;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::{Description, Key, Site};
use tokio::sync::OnceCell;

use crate::system::{Access, Failure, Stored, System};
use grpc::Channel;
use messages::*;

macro_rules! methods {
    ($($name:ident = $path:literal),*) => {
        $(static $name: LazyLock<Uri> =
            LazyLock::new(|| Uri::from_static(concat!("http://localhost/etcdserverpb.", $path)));)*
    };
}

methods!(
    RANGE = "KV/Range",
    PUT = "KV/Put",
    TXN = "KV/Txn",
    MEMBER_LIST = "Cluster/MemberList",
    STATUS = "Maintenance/Status",
    MOVE_LEADER = "Maintenance/MoveLeader"
);

/// As the end of a range, it stands for no end.
const NO_END: Bytes = Bytes::from_static(&[0]);

pub struct Etcd {
    channel: Channel,
    sites: usize,
    /// By site.
    member_ids: OnceCell<Vec<u64>>,
    reads_are_serializable: bool,
    /// It costs etcd a read, so a put asks for the value before it only where that is used.
    wants_previous: bool,
}

impl System for Etcd {
    const HOW_TO_INSTALL: &str = "install etcd 3.4.16 or later, as with `apt install etcd-server` \
                                  (smrbench needs none of its service) or `brew install etcd`";

    fn describe() -> Description {
        settings::describe()
    }

    fn variant(spec: &RunSpec) -> String {
        settings::variant(spec)
    }

    fn refusal(spec: &RunSpec) -> Option<String> {
        settings::refusal(spec)
    }

    fn arguments(spec: &RunSpec, site: Site) -> Vec<String> {
        settings::arguments(spec, site)
    }

    /// Version 3.4 starts on Arm only when told to.
    fn environment() -> &'static [(&'static str, &'static str)] {
        if cfg!(target_arch = "aarch64") { &[("ETCD_UNSUPPORTED_ARCH", "arm64")] } else { &[] }
    }

    fn peer_socket(site: Site) -> String {
        settings::peer_socket(site)
    }

    async fn connect(spec: &RunSpec) -> io::Result<Self> {
        Ok(Self {
            channel: Channel::connect(settings::CLIENT_SOCKET).await?,
            sites: spec.topology.sites,
            member_ids: OnceCell::new(),
            reads_are_serializable: settings::reads_are_serializable(spec),
            wants_previous: spec.check || spec.history || spec.workload.reads_what_it_writes(),
        })
    }

    async fn execute(&self, accesses: &[Access]) -> Result<Vec<Option<Bytes>>, Failure> {
        let success: Vec<RequestOp> = accesses.iter().map(|it| self.operation(it)).collect();
        let only_reads = accesses.iter().all(|access| access.written.is_none());
        let responses = match &success[..] {
            [RequestOp { put: Some(put), .. }] => {
                vec![ResponseOp { put: Some(self.call(&PUT, put, false).await?), range: None }]
            }
            [RequestOp { range: Some(range), .. }] => {
                vec![ResponseOp { range: Some(self.call(&RANGE, range, true).await?), put: None }]
            }
            _ => {
                self.call::<TxnResponse>(&TXN, &TxnRequest { success }, only_reads).await?.responses
            }
        };
        if responses.len() != accesses.len() {
            return Err(Failure::Fatal("etcd answered only part of a transaction".into()));
        }
        let before = |ResponseOp { range, put }| {
            let found = range.and_then(|mut range| range.kvs.pop());
            Some(found.or_else(|| put?.prev_kv)?.value)
        };
        Ok(responses.into_iter().map(before).collect())
    }

    async fn leader(&self) -> Result<Option<Site>, Failure> {
        let ids = self.member_ids().await?;
        let StatusResponse { leader } = self.call(&STATUS, &(), true).await?;
        Ok((0..).zip(ids).find(|&(_, &id)| id == leader).map(|(site, _)| site))
    }

    async fn hand_over(&self, to: Site) -> Result<(), Failure> {
        let target_id = self.member_ids().await?[usize::from(to)];
        self.call(&MOVE_LEADER, &MoveLeaderRequest { target_id }, false).await
    }

    async fn catch_up(&self) -> Result<u64, Failure> {
        let absent = RangeRequest { key: NO_END, ..RangeRequest::default() };
        let RangeResponse { header, .. } = self.call(&RANGE, &absent, true).await?;
        // An empty store is at revision 1, and each command that writes adds one.
        Ok((header.unwrap_or_default().revision as u64).saturating_sub(1))
    }

    async fn stored(&self, first: Key, most: usize) -> Result<Vec<Stored>, Failure> {
        let (key, limit) = (key_bytes(first), most as i64);
        let range = RangeRequest { key, range_end: NO_END, limit, serializable: true };
        let stored = |KeyValue { key, mod_revision, version, value }| {
            let foreign = |_| Failure::Fatal("etcd holds a key that no client wrote".into());
            let key = Key::from_be_bytes(key[..].try_into().map_err(foreign)?);
            Ok(Stored { key, value, writes: version as u32, position: mod_revision as u64 })
        };
        self.call::<RangeResponse>(&RANGE, &range, true)
            .await?
            .kvs
            .into_iter()
            .map(stored)
            .collect()
    }
}

impl Etcd {
    fn operation(&self, Access { key, written }: &Access) -> RequestOp {
        let (key, serializable) = (key_bytes(*key), self.reads_are_serializable);
        match written.clone() {
            Some(value) => {
                let put = PutRequest { key, value, prev_kv: self.wants_previous };
                RequestOp { put: Some(put), range: None }
            }
            None => {
                let range = RangeRequest { key, serializable, ..RangeRequest::default() };
                RequestOp { range: Some(range), put: None }
            }
        }
    }

    async fn member_ids(&self) -> Result<&Vec<u64>, Failure> {
        let ask = async || {
            let MemberListResponse { members } = self.call(&MEMBER_LIST, &(), true).await?;
            let id = |site| {
                let url = settings::peer_url(site);
                let member = members.iter().find(|member| member.peer_urls.contains(&url));
                // One that has just restarted has yet to replay its list.
                member.map(|member| member.id).ok_or(Failure::Refused)
            };
            (0..self.sites as Site).map(id).collect()
        };
        self.member_ids.get_or_try_init(ask).await
    }

    async fn call<R: Message + Default>(
        &self,
        method: &Uri,
        message: &impl Message,
        only_reads: bool,
    ) -> Result<R, Failure> {
        self.channel.call(method, message).await.map_err(|error| failure(error, only_reads))
    }
}

/// They sort as the numbers do.
fn key_bytes(key: Key) -> Bytes {
    Bytes::copy_from_slice(&key.to_be_bytes())
}

fn failure(error: grpc::Error, only_reads: bool) -> Failure {
    const CANCELLED: u32 = 1;
    const DEADLINE_EXCEEDED: u32 = 4;
    const UNAVAILABLE: u32 = 14;
    let (code, message) = match error {
        grpc::Error::Status { code, message } => (code, message),
        grpc::Error::Broken(cause) => {
            return Failure::Fatal(format!("the connection to etcd broke: {cause}"));
        }
    };
    match (code, message.trim_start_matches("etcdserver: ")) {
        // These come before the member proposes anything.
        (_, "too many requests" | "raft proposal dropped" | "not leader") => Failure::Refused,
        (_, "leader changed") if only_reads => Failure::Refused,
        (CANCELLED | DEADLINE_EXCEEDED | UNAVAILABLE, _) | (_, "context deadline exceeded") => {
            Failure::Unknown
        }
        (_, "mvcc: database space exceeded") => Failure::Fatal(
            "etcd's database is full, though it drops old values after a minute or two; write \
             fewer or smaller values"
                .into(),
        ),
        _ => Failure::Fatal(format!("etcd answered `{message}`")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_call_that_surely_had_no_effect_is_made_again() {
        let of = |code, message: &str, only_reads| {
            failure(grpc::Error::Status { code, message: message.into() }, only_reads)
        };
        assert_eq!(of(8, "etcdserver: too many requests", false), Failure::Refused);
        assert_eq!(of(2, "raft proposal dropped", false), Failure::Refused);
        assert_eq!(of(14, "etcdserver: leader changed", true), Failure::Refused);
        assert_eq!(of(14, "etcdserver: leader changed", false), Failure::Unknown);
        assert_eq!(of(14, "etcdserver: request timed out", false), Failure::Unknown);
        assert_eq!(of(2, "context deadline exceeded", false), Failure::Unknown);
        let full = of(8, "etcdserver: mvcc: database space exceeded", false);
        assert!(matches!(full, Failure::Fatal(cause) if cause.contains("is full")));
        assert!(matches!(of(15, "etcdserver: corrupt cluster", true), Failure::Fatal(_)));
    }
}
