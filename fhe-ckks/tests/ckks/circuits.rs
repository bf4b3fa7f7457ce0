//! Random circuits against `f64`, and across back ends.

use fhe_ckks::{Ciphertext, Complex64, Device, Error, KeyRequest, Terms};
use proptest::prelude::*;

use crate::support::{Party, complexes, rotated, seeded, small};

const DEPTH: usize = 6;

/// An operation, two earlier values to apply it to, and a constant.
type Gate = (u8, prop::sample::Index, prop::sample::Index, f64);

#[derive(Clone)]
struct Value {
    encrypted: Ciphertext,
    clear: Vec<Vec<Complex64>>,
}

fn apply(party: &Party, values: &[Value], &(op, i, j, c): &Gate) -> Result<Value, Error> {
    let (eval, a, b) = (&party.eval, i.get(values), j.get(values));
    let (x, y, plain) = (&a.encrypted, &b.encrypted, complexes(party.slots, c.to_bits()));
    let (step, lowest) = ((c * 9.0) as isize, x.level().min(y.level()));
    type Slot<'a> = &'a dyn Fn(Complex64, Complex64, Complex64) -> Complex64;
    let (encrypted, slot, level): (_, Slot<'_>, _) = match op {
        0 => (eval.add(x, y)?, &|a, b, _| a + b, lowest),
        1 => (eval.sub(x, y)?, &|a, b, _| a - b, lowest),
        2 => (eval.mul(x, y)?, &|a, b, _| a * b, lowest - 1),
        3 => (eval.mul_unrescaled(x, y)?, &|a, b, _| a * b, lowest - 1),
        4 => (eval.mul_plain_complex(x, &plain)?, &|a, _, p| a * p, x.level() - 1),
        5 => (eval.add_plain_complex(x, &plain)?, &|a, _, p| a + p, x.level()),
        6 => (eval.mul_const(x, c)?, &|a, _, _| a * c, x.level() - 1),
        7 => (eval.add_const(x, c)?, &|a, _, _| a + c, x.level()),
        8 => (eval.neg(x)?, &|a, _, _| -a, x.level()),
        9 => (eval.conjugate(x)?, &|a, _, _| a.conj(), x.level()),
        10 => (eval.mul_i(x)?, &|a, _, _| a * Complex64::I, x.level()),
        11 => (eval.lower_to(x, x.level() / 2)?, &|a, _, _| a, x.level() / 2),
        12 => {
            let encoded = eval.context().encode(&plain, DEPTH)?;
            let terms = Terms::new().product(x, y).scaled(x, c).encoded(y, &encoded).constant(c);
            (eval.sum_of_products(&terms)?, &|a, b, p| a * b + a * c + b * p + c, lowest - 1)
        }
        13 => {
            let terms = Terms::new().scaled(x, c).scaled(y, -0.5);
            (eval.sum_of_products(&terms)?, &|a, b, _| a * c - b * 0.5, lowest - 1)
        }
        _ => (eval.rotate(x, step)?, &|a, _, _| a, x.level()),
    };
    assert_eq!(encrypted.level(), level, "operation {op}");
    let item = |k: usize| {
        let (a, b) = (&a.clear[k % a.clear.len()], &b.clear[k % b.clear.len()]);
        let row: Vec<_> = (0..party.slots).map(|s| slot(a[s], b[s], plain[s])).collect();
        rotated(&row, if op > 13 { step } else { 0 })
    };
    Ok(Value { clear: (0..encrypted.batch_size()).map(item).collect(), encrypted })
}

fn run(party: &Party, batch: usize, gates: &[Gate]) -> Vec<Value> {
    let rows: Vec<_> = (0..batch).map(|k| complexes(party.slots, k as u64)).collect();
    let single = vec![complexes(party.slots, 99)];
    let mut values = vec![
        Value { encrypted: party.public.encrypt_batch_complex(&rows).unwrap(), clear: rows },
        Value { encrypted: party.secret.encrypt_batch_complex(&single).unwrap(), clear: single },
    ];
    for gate in gates {
        match apply(party, &values, gate) {
            Ok(value) if value.clear.iter().flatten().all(|z| z.norm() < 8.0) => values.push(value),
            Ok(_) | Err(Error::OutOfLevels { .. }) => {}
            Err(other) => panic!("{other}"),
        }
    }
    values
}

fn gates(count: usize) -> impl Strategy<Value = Vec<Gate>> {
    prop::collection::vec(
        (0u8..16, any::<prop::sample::Index>(), any::<prop::sample::Index>(), -1.0..1.0),
        count,
    )
}

fn request() -> KeyRequest {
    KeyRequest::new().rotations([1, 2, 4, -8]).conjugation()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn random_circuits_match_f64(
        scale_bits in 30u32..=55,
        log_slots in prop_oneof![Just(7), 2u32..7],
        batch in 1usize..4,
        gates in gates(60),
    ) {
        let party = Party::new(small(DEPTH).scale_bits(scale_bits).slots(1 << log_slots), &request());
        for value in run(&party, batch, &gates) {
            for (item, want) in value.encrypted.unstack().unwrap().iter().zip(&value.clear) {
                party.assert_close(item, want, (14.0 - f64::from(scale_bits)).exp2());
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn the_cpu_gives_the_references_bits(gates in gates(40)) {
        let params = small(DEPTH).build().unwrap();
        let [cpu, reference] =
            [Device::Cpu, Device::Reference].map(|device| run(&Party::on(&params, device, &request()), 2, &gates));
        prop_assert_eq!(cpu.len(), reference.len());
        for (a, b) in cpu.iter().zip(&reference) {
            prop_assert!(a.encrypted.residues().unwrap() == b.encrypted.residues().unwrap());
        }
    }
}
