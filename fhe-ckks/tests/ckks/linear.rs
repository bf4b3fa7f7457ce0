use fhe_ckks::{Complex64, Error, KeyRequest, Matrix};
use proptest::prelude::*;

use crate::support::{Party, complexes, reals, rotated, seeded, small};

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn diagonals_match_their_definition(
        log_slots in 0u32..=7,
        stride in prop::sample::select(vec![1isize, 1, 3, 8]),
        indices in prop::collection::vec(-20isize..20, 0..30),
        level in 1usize..=5,
    ) {
        let slots = 1 << log_slots;
        let diagonals: Vec<_> = indices.iter().zip(0..).map(|(d, seed)| (d * stride, complexes(slots, seed))).collect();
        let matrix = Matrix::from_diagonals(slots, diagonals.clone()).unwrap();
        let party = Party::new(small(5).slots(slots), &matrix.key_request().up_to_level(level));
        let rows = [complexes(slots, 100), complexes(slots, 101)];
        let y = party.eval.mul_matrix(&party.public.encrypt_at(&rows, level).unwrap(), &matrix).unwrap();
        prop_assert_eq!(y.level(), level - 1);
        for (y, x) in y.unstack().unwrap().iter().zip(&rows) {
            let entry = |i: usize| diagonals.iter().map(|(d, values)| values[i] * rotated(x, *d)[i]).sum();
            let want: Vec<Complex64> = (0..slots).map(entry).collect();
            party.assert_close(y, &want, 1e-8);
            party.assert_close(y, &matrix.apply(x).unwrap(), 1e-8);
        }
    }

    #[test]
    fn dense_matrices_match_their_definition(rows in 1usize..=128, columns in 1usize..=128) {
        let entries: Vec<_> = (0..rows).map(|i| reals(columns, i as u64)).collect();
        let (matrix, x) = (Matrix::from_rows(128, &entries).unwrap(), reals(128, 500));
        prop_assert!(matrix.rotations().len() <= 3 * matrix.diagonal_count().isqrt());
        let party = Party::new(small(2), &matrix.key_request());
        let want: Vec<f64> = entries.iter().map(|row| row.iter().zip(&x).map(|(a, b)| a * b).sum()).collect();
        let context = party.eval.context();
        for level in [2, 1] {
            let encoded = context.encode_matrix(&matrix, level).unwrap();
            prop_assert_eq!(encoded.bytes(), matrix.encoded_bytes(context.params(), level).unwrap());
            let y = party.eval.mul_encoded_matrix(&party.encrypt(&x), &encoded).unwrap();
            prop_assert!(y.is_real());
            party.assert_close(&y, &want, 1e-7);
        }
    }
}

#[test]
fn bad_matrices_are_errors() {
    let ragged = Matrix::from_rows(8, &[vec![1.0, 2.0], vec![3.0]]);
    assert!(matches!(ragged, Err(Error::RaggedMatrix { row: 1, len: 1, columns: 2 })));
    assert!(matches!(
        Matrix::from_rows(8, &[[1.0, f64::NAN]]),
        Err(Error::NotFinite { slot: 1, .. })
    ));
    assert!(matches!(Matrix::from_rows(2, &[[1.0]; 3]), Err(Error::TooLong { len: 3, slots: 2 })));
    assert!(matches!(Matrix::from_rows(3, &[[1.0]]), Err(Error::InvalidOption { .. })));

    let party = Party::new(small(1), &KeyRequest::empty());
    let times = |x, slots, d, entry| {
        party.eval.mul_matrix(x, &Matrix::from_diagonals(slots, [(d, [entry])]).unwrap())
    };
    let x = party.encrypt(&[1.0]);
    assert!(matches!(times(&x, 64, 0, 1.0), Err(Error::SlotMismatch { matrix: 64, slots: 128 })));
    assert!(matches!(times(&x, 128, 0, 1e9), Err(Error::TooLarge { .. })));
    assert!(matches!(times(&x, 128, 5, 1.0), Err(Error::MissingRotationKey { step: 5, .. })));
    let spent = times(&x, 128, 0, 1.0).unwrap();
    assert!(matches!(times(&spent, 128, 0, 1.0), Err(Error::OutOfLevels { .. })));
}
