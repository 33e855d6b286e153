use smrbench_runtime::replica::store::{Applied, Store, Values};
use smrbench_runtime::{Op, Payload, Request, RequestId};

fn request(client: u32, seq: u32, key: u64, value: &'static str) -> Request {
    Request {
        id: RequestId { client, seq },
        ops: [Op::new(key, 0, !value.is_empty(), seq)].into_iter().collect(),
        payload: Payload::from(value.as_bytes().to_vec()),
        read_bytes: 4,
    }
}

#[test]
fn a_retry_gets_the_first_answer_and_changes_nothing() {
    let mut store = Store::new(0, 1, Values::Kept);
    let (first, second) = (request(1, 1, 7, "one"), request(2, 1, 7, "two"));
    assert_eq!(store.apply(&first), Applied::Fresh(&[RequestId::NONE]));
    assert_eq!(store.apply(&second), Applied::Fresh(&[first.id]));
    assert_eq!(store.apply(&first), Applied::Repeated(&[RequestId::NONE]));
    let read = request(3, 1, 7, "");
    assert_eq!(store.apply(&read), Applied::Fresh(&[second.id]));
    assert_eq!(store.read(&read).unwrap()[..], *b"two\0");
}

#[test]
fn a_repeated_read_returns_its_first_answer_whole() {
    let mut store = Store::new(0, 1, Values::Kept);
    let (read, read_and_write) = (request(2, 1, 7, ""), request(3, 1, 7, "two"));
    for request in [&request(1, 1, 7, "one"), &read, &read_and_write, &request(1, 2, 7, "six")] {
        store.apply(request);
    }
    for repeated in [read, read_and_write] {
        assert_eq!(store.apply(&repeated), Applied::Repeated(&[RequestId { client: 1, seq: 1 }]));
        assert_eq!(store.read(&repeated).unwrap()[..], *b"one\0");
    }
}

#[test]
fn requests_of_one_client_may_overtake_each_other() {
    let mut store = Store::new(0, 1, Values::Dropped);
    let fresh = [3, 1, 3, 4, 2, 1, 2, 3, 5]
        .map(|seq| matches!(store.apply(&request(1, seq, seq.into(), "x")), Applied::Fresh(_)));
    assert_eq!(fresh, [true, true, false, true, true, false, false, false, true]);
}

#[test]
fn the_digest_tells_orders_apart() {
    let orders = |clients: [u32; 3]| {
        let mut store = Store::new(0, 1, Values::Dropped);
        for client in clients {
            store.apply(&request(client, 1, 7, "x"));
        }
        store.key_orders()
    };
    assert_eq!(orders([1, 2, 3]), orders([1, 2, 3]));
    assert_ne!(orders([1, 2, 3]), orders([2, 1, 3]));
}
