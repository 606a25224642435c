//! MVA, MATRIX and GRAVITY, the applications of the Minos experiments.
