//! Giving a core up must not need memory: it has to work when there is none.

use allocation_counter::measure;

#[test]
fn giving_up_a_core_and_taking_it_back_allocate_nothing() {
    let runtime = minos::Builder::new()
        .standalone()
        .max_cores(1)
        .build()
        .unwrap();
    runtime.run(|| {
        assert_eq!(measure(|| minos::blocking(|| ())).count_total, 0);
        let boxing = measure(|| drop(std::hint::black_box(Box::new(0))));
        assert_eq!(boxing.count_total, 1, "the allocator counts");
    });
}
