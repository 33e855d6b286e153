use bytes::Bytes;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use smrbench_runtime::result::histogram::Histogram;
use smrbench_runtime::support::codec;
use smrbench_runtime::{Command, Op, Payload, Reply, Request, RequestId};

fn encoded() -> (Command, Vec<u8>) {
    let ops = [Op::new(7, 0, true, 1)].into_iter().collect();
    let request = Request {
        id: RequestId { client: 1, seq: 1 },
        ops,
        payload: Payload::zeros(20),
        read_bytes: 0,
    };
    let (command, mut frame) = (Command::new(0, 0, [request].into()), Vec::new());
    codec::encode(&command, &mut frame).unwrap();
    (command, frame)
}

#[test]
fn a_decoded_payload_points_into_the_frame() {
    let (command, frame) = encoded();
    assert_eq!(codec::frame_size(&command).unwrap(), frame.len() + codec::FRAME_HEADER_BYTES);
    let frame = Bytes::from(frame);
    let decoded: Command = codec::sharing(&frame, || codec::decode(&frame)).unwrap();
    assert_eq!(decoded, command);
    assert!(frame.as_ptr_range().contains(&decoded.requests()[0].payload.as_ptr()));

    let mut passed_on = Vec::new();
    codec::encode(&decoded, &mut passed_on).unwrap();
    assert_eq!(passed_on, frame);

    let mut kept = decoded;
    assert!(!frame.is_unique());
    kept.unshare();
    assert_eq!((kept, frame.is_unique()), (command, true));
}

#[test]
fn a_batch_comes_back_whole_and_a_list_that_claims_too_much_is_refused() {
    let request = |client: u32| Request {
        id: RequestId { client, seq: 300 },
        ops: (0..=client).map(|key| Op::new(key.into(), key as u8, key == client, 1)).collect(),
        payload: Payload::zeros(5),
        read_bytes: 70_000,
    };
    let (batch, mut frame) = (Command::new(1, 2, (0..4).map(request).collect()), Vec::new());
    codec::encode(&batch, &mut frame).unwrap();
    assert_eq!(codec::decode::<Command>(&frame).unwrap(), batch);

    let mut claim = Vec::new();
    codec::encode(&(1u64 << 60), &mut claim).unwrap();
    assert!(codec::decode::<smallvec::SmallVec<[u64; 2]>>(&claim).is_err());
    assert!(codec::decode::<Command>(&claim).is_err());
    // Its count of requests.
    frame[3] = 127;
    assert!(codec::decode::<Command>(&frame).is_err());
}

#[test]
fn a_text_that_claims_more_than_any_frame_holds_is_given_no_room() {
    let mut claim = Vec::new();
    codec::encode(&(1u64 << 40), &mut claim).unwrap();
    let error = codec::decode::<String>(&claim).unwrap_err().to_string();
    assert!(error.contains("LimitExceeded"), "{error}");
}

#[test]
fn a_command_in_the_memory_of_a_dropped_one_keeps_nothing_of_it() {
    let command = |keys: &[u64]| {
        let ops = keys.iter().map(|&key| Op::new(key, key as u8, true, 1)).collect();
        Command::new(0, 0, [Request { ops, ..Request::default() }].into())
    };
    let (mut wire, kept) = (Vec::new(), command(&[1, 2]));
    codec::encode(&kept, &mut wire).unwrap();
    let place = command(&[3]).requests().as_ptr();
    let decoded: Command = codec::decode(&wire).unwrap();
    assert_eq!((decoded.requests().as_ptr(), &decoded), (place, &kept));
}

#[test]
fn a_payload_of_any_size_is_passed_on_whole_and_leaves_nothing_to_the_next_command() {
    let id = RequestId { client: 7, seq: 9 };
    for size in 0..300 {
        let ops = [Op::new(u64::MAX, 0, true, u32::MAX)].into_iter().collect();
        let request = Request { id, ops, payload: Payload::of(id, size), read_bytes: 0 };
        let (command, mut frame) = (Command::new(1, 2, [request].into()), Vec::new());
        codec::encode(&command, &mut frame).unwrap();
        let (frame, mut again) = (Bytes::from(frame), Vec::new());
        let decoded: Command = codec::sharing(&frame, || codec::decode(&frame)).unwrap();
        codec::encode(&decoded, &mut again).unwrap();
        assert_eq!((&decoded, &again[..]), (&command, &frame[..]));
    }
}

#[test]
fn a_reply_comes_back_with_every_writer_and_its_value() {
    let id = RequestId { client: u32::MAX, seq: u32::MAX };
    for keys in 0..=64 {
        let value = (keys % 2 == 0).then(|| Box::new(Payload::of(id, keys)));
        let reply = Reply { id, shard: 63, saw: vec![id; keys].into(), waited_us: u32::MAX, value };
        let mut frame = Vec::new();
        codec::encode(&reply, &mut frame).unwrap();
        assert_eq!(codec::decode::<Reply>(&frame).unwrap(), reply);
    }
}

#[test]
fn numbers_of_every_length_come_back() {
    for bits in 0..64 {
        let (key, short) = (u64::MAX >> bits, u32::MAX >> (bits / 2));
        for keys in 1..=3 {
            let request = Request {
                id: RequestId { client: short % 4_000_000, seq: short },
                ops: (0..keys).map(|nth| Op::new(key ^ nth, 63, nth == 1, short)).collect(),
                payload: Payload::default(),
                read_bytes: short >> 12,
            };
            let (command, mut frame) = (Command::new(3, 4, [request].into()), Vec::new());
            codec::encode(&command, &mut frame).unwrap();
            assert_eq!(codec::decode::<Command>(&frame).unwrap(), command);
        }
    }
}

#[test]
fn a_histogram_survives_storing_and_merges_exactly() {
    let (mut fast, mut slow) = (Histogram::default(), Histogram::default());
    (0..999).for_each(|_| fast.record(141_000));
    slow.record(5_141_000);
    assert_eq!(fast.percentile_us(50.0), Some(141_000));
    fast.merge(&slow);
    let stored: Histogram = serde_json::from_str(&serde_json::to_string(&fast).unwrap()).unwrap();
    assert_eq!(stored, fast);
    assert_eq!((stored.mean_us(), stored.percentile_us(99.99)), (Some(146_000.0), Some(5_141_000)));
    assert_eq!(Histogram::default().percentile_us(50.0), None);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damaged_frames_give_an_error_or_a_usable_value(noise: Vec<u8>, at in 0..30usize, byte: u8) {
        let mut frame = encoded().1;
        frame[at] = byte;
        for bytes in [noise, frame] {
            if let Ok(command) = codec::decode::<Command>(&bytes) {
                prop_assert!(command.shards().contains(command.home_shard()));
            }
            if let Ok(reply) = codec::decode::<Reply>(&bytes) {
                prop_assert!(reply.value.unwrap_or_default().len() <= bytes.len());
            }
        }
    }
}
