//! Linking `minos` must not change what a user's own code means.
//!
//! Where a standard type implements a trait for only one argument, the compiler infers that
//! argument. A second impl in any linked crate, such as `PartialEq<Value> for u32`, ends that. So
//! these tests fail by not compiling, and the error names the crate that has the impl.

use std::borrow::Borrow;
use std::time::Duration;

use minos as _;

#[test]
fn a_parsed_value_takes_the_type_that_it_is_compared_with() {
    assert_eq!(1u32, "1".parse().unwrap());
    assert_eq!(0.5f64, "0.5".parse().unwrap());
    assert!(2usize > "1".parse().unwrap());
}

#[test]
fn an_empty_list_takes_the_type_that_it_is_compared_with() {
    assert_ne!(vec![1u8], []);
    assert_ne!(vec![true], Vec::new());
}

#[test]
fn a_sum_takes_the_type_that_it_is_compared_with() {
    assert_eq!(3u64, [1u64, 2].iter().sum());
}

#[test]
fn a_plain_type_is_compared_with_and_borrowed_as_only_itself() {
    fn equals<T: PartialEq<U>, U>() {}
    fn orders<T: PartialOrd<U>, U>() {}
    fn borrows<T: Borrow<U>, U: ?Sized>() {}
    macro_rules! check {
        ($($plain:ty),*) => {$(
            equals::<$plain, _>();
            orders::<$plain, _>();
            borrows::<$plain, _>();
        )*};
    }
    check!(u8, u16, u32, u64, u128, usize);
    check!(i8, i16, i32, i64, i128, isize);
    check!(f32, f64, bool, char, (), Duration, Option<u32>);
    orders::<&str, _>();
}
