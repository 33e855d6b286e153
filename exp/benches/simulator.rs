//! Simulated commands a second on one thread.

mod support;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use smrbench_testbed::Progress;

fn simulator(criterion: &mut Criterion) {
    for (case, clients, commands, check) in [
        ("512-clients", 512, 200, false),
        ("512-clients-checked", 512, 200, true),
        ("2048-clients", 2048, 20, false),
        ("20480-clients", 20480, 20, false),
    ] {
        let mut group = criterion.benchmark_group(format!("simulator/{case}"));
        group.sample_size(10).sampling_mode(SamplingMode::Flat);
        group.throughput(Throughput::Elements(5 * u64::from(clients * commands)));
        for protocol in &support::protocols() {
            let mut spec = support::spec(protocol, clients, commands);
            spec.check = check;
            group.bench_function(protocol.description.name, |bencher| {
                bencher.iter(|| protocol.simulate(&spec, &Progress::default()));
            });
        }
    }
}

criterion_group!(benches, simulator);
criterion_main!(benches);
