//! Points and boxes in three dimensions.

use std::array;
use std::ops::{Add, Mul, Sub};

use super::Star;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Vector(pub(super) [f64; 3]);

impl Vector {
    pub(super) const ZERO: Self = Self([0.0; 3]);

    #[inline]
    pub(super) fn length_squared(self) -> f64 {
        let [x, y, z] = self.0;
        x * x + y * y + z * z
    }

    #[inline]
    pub(super) fn length(self) -> f64 {
        self.length_squared().sqrt()
    }

    #[inline]
    pub(super) fn single(self) -> [f32; 3] {
        self.0.map(|value| value as f32)
    }

    #[inline]
    fn zip_with(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self(array::from_fn(|axis| combine(self.0[axis], other.0[axis])))
    }

    // `f64::min` and `f64::max` spend instructions on NaN, which cannot occur here.
    #[inline]
    fn min(self, other: Self) -> Self {
        self.zip_with(other, |a, b| if a < b { a } else { b })
    }

    #[inline]
    fn max(self, other: Self) -> Self {
        self.zip_with(other, |a, b| if a > b { a } else { b })
    }
}

impl Add for Vector {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        self.zip_with(other, f64::add)
    }
}

impl Sub for Vector {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.zip_with(other, f64::sub)
    }
}

impl Mul<f64> for Vector {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        self.zip_with(Self([factor; 3]), f64::mul)
    }
}

/// A box with its sides along the axes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bounds {
    low: Vector,
    high: Vector,
}

impl Bounds {
    pub(super) const EMPTY: Self = Self {
        low: Vector([f64::INFINITY; 3]),
        high: Vector([f64::NEG_INFINITY; 3]),
    };

    pub(super) fn around(stars: &[Star]) -> Self {
        let point = |star: &Star| Self {
            low: star.position,
            high: star.position,
        };
        stars.iter().map(point).fold(Self::EMPTY, Self::union)
    }

    #[inline]
    pub(super) fn union(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    #[inline]
    pub(super) fn distance_squared(self, point: Vector) -> f64 {
        (point - point.max(self.low).min(self.high)).length_squared()
    }

    pub(super) fn enclosing_cube(self) -> Cube {
        Cube {
            centre: (self.low + self.high) * 0.5,
            side: (self.high - self.low).0.into_iter().fold(0.0, f64::max),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Cube {
    pub(super) centre: Vector,
    pub(super) side: f64,
}

impl Cube {
    /// The eighth of the cube that holds `point`: one bit for each axis.
    #[inline]
    pub(super) fn octant_of(self, point: Vector) -> usize {
        let bit = |axis: usize| usize::from(point.0[axis] > self.centre.0[axis]) << axis;
        bit(0) | bit(1) | bit(2)
    }

    pub(super) fn octant(self, octant: usize) -> Self {
        let direction = array::from_fn(|axis| (octant >> axis & 1) as f64 - 0.5);
        let side = self.side / 2.0;
        Self {
            centre: self.centre + Vector(direction) * side,
            side,
        }
    }
}
